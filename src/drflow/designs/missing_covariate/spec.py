"""Its keys and its estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from drflow.data.study.keys import Text
from drflow.data.study.schema import Roles, Study
from drflow.estimators.table import MEANS_ONLY, Estimator


class MissingCovariate(Study):
    stage_keys = {"fit_outcome": ["imputation_model"]}

    outcome: Text
    """The outcome's column, which has no gaps."""
    incomplete: Text
    """The covariate that is partly observed: binary or continuous."""
    imputation_model: Text | None = None
    """The model for that covariate. By default the covariates and the outcome."""

    def roles(self) -> Roles:
        return Roles([self.outcome or self.incomplete], incomplete=self.incomplete)


@dataclass(frozen=True, eq=False)
class UserEquations:
    frame: Any
    function: Callable[..., Any]
    start: dict[str, float]


class EstimatingEquation(MissingCovariate):
    """The study of `drflow.estimating_equation`. It holds a function, so no file can describe it."""

    outcome: Text | None = None  # type: ignore[assignment]
    equations: Any = Field(default=None, exclude=True)


KEYS = MissingCovariate
ESTIMATORS = [
    Estimator(name, summary, needs, MEANS_ONLY, home=f"{__package__}.estimators")
    for name, summary, needs in (
        ("aipw", "Augmented inverse probability weighting of the regression's equations", "either"),
        ("ipw", "Inverse probability weighting of the complete cases", "propensity"),
        ("naive", "Complete cases without adjustment", "none"),
    )
]
DEFAULTS = tuple(entry.name for entry in ESTIMATORS)
