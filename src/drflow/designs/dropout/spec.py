"""Its keys and its estimators."""

from typing import Literal

from drflow.data.study.rehearsal import Rehearsed
from drflow.data.study.schema import Learnable
from drflow.designs.shared.visits.keys import RepeatedOutcomes
from drflow.estimators.table import shared


class Dropout(RepeatedOutcomes, Learnable, Rehearsed):
    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""


KEYS = Dropout
ESTIMATORS = shared("aipw", "rotnitzky", "wls", "bang_robins", "tmle", "ipw", "horvitz_thompson", "regression", "naive")
DEFAULTS = ("aipw", "rotnitzky", "ipw", "regression", "naive")
