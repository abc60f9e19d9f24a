"""Its keys and its estimators."""

from typing import Literal

from drflow.data.study.rehearsal import Rehearsed
from drflow.data.study.schema import Learnable, Targets
from drflow.data.study.trial import WithDelta
from drflow.designs.shared.visits.keys import RepeatedOutcomes, Truncation
from drflow.estimators.table import shared


class Dropout(RepeatedOutcomes, Learnable, WithDelta, Rehearsed):
    stage_keys = {"estimate": ["allocation"]}

    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""
    truncate: Truncation | None = None  # type: ignore[assignment]
    """A floor for fitted probabilities; or, as `{cumulative: 0.01}`, for their product over the visits."""
    targets: Targets | None = None
    """The terms that `rotnitzky` is to be most precise for. By default all that are reported."""


KEYS = Dropout
ESTIMATORS = shared("aipw", "rotnitzky", "wls", "bang_robins", "tmle", "ipw", "horvitz_thompson", "regression", "naive")
DEFAULTS = ("aipw", "rotnitzky", "ipw", "regression", "naive")
