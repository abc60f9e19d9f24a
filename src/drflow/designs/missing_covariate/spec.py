"""Its keys and its estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from drflow.data.study.keys import Text, Texts
from drflow.data.study.schema import Roles, Study
from drflow.estimators.table import FAMILIES, Estimator


class MissingCovariate(Study):
    stage_keys = {"fit_outcome": ["imputation_model"]}

    family: Literal["gaussian", "binomial", "poisson", "cox"] | None = None  # type: ignore[assignment]
    """By default binomial for an outcome with two values, and otherwise gaussian. `cox` is for a time to an event."""
    outcome: Text | None = None
    """The outcome's column, which has no gaps."""
    time: Text | None = None
    """With `family: cox`, the column of the time to the event, or to the end of follow-up."""
    status: Text | None = None
    """With `family: cox`, the column that says how follow-up ended. `event` is the one of interest, by default 1."""
    censored: Texts | None = None
    """With `family: cox`, the statuses that mean that nothing had happened by then. By default 0."""
    incomplete: Text
    """The covariate that is partly observed: binary or continuous."""
    imputation_model: Text | None = None
    """The model for that covariate. By default the covariates and the outcome."""

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        keys = dict(self)
        if self.family != "cox":
            if stray := [key for key in ("time", "status", "censored") if keys[key] is not None]:
                raise ValueError(f"{stray[0]!r} is for a Cox regression. Add 'family: cox', or remove it.")
        elif "equations" in keys:
            raise ValueError("A function's own equations have no Cox model. Remove 'family'.")
        elif self.outcome is not None:
            raise ValueError("'family: cox' takes 'time' and 'status' in place of 'outcome'. Remove 'outcome'.")
        for key in ("time", "status") if self.family == "cox" else () if "equations" in keys else ("outcome",):
            if keys[key] is None:
                raise ValueError(f"The key {key!r} is missing. Add it.")
        if self.family == "cox" and len({self.time, self.status, self.incomplete}) < 3:
            raise ValueError("'time', 'status' and 'incomplete' must be three different columns. Change one of them.")
        return self

    @property
    def responses(self) -> list[str]:
        """The columns on the left side of the regression. A user's own equations have none."""
        return list(filter(None, [self.outcome, self.time, self.status]))

    def roles(self) -> Roles:
        return Roles(self.responses or [self.incomplete], incomplete=self.incomplete)


@dataclass(frozen=True, eq=False)
class UserEquations:
    frame: Any
    function: Callable[..., Any]
    start: dict[str, float]


class EstimatingEquation(MissingCovariate):
    """The study of `drflow.estimating_equation`. It holds a function, so no file can describe it."""

    equations: Any = Field(default=None, exclude=True)


KEYS = MissingCovariate
ESTIMATORS = [
    Estimator(
        name, summary, needs, frozenset({"known_probabilities"}), (*FAMILIES, "cox"), home=f"{__package__}.estimators"
    )
    for name, summary, needs in (
        ("aipw", "Augmented inverse probability weighting of the regression's equations", "either"),
        ("ipw", "Inverse probability weighting of the complete cases", "propensity"),
        ("naive", "Complete cases without adjustment", "none"),
    )
]
DEFAULTS = tuple(entry.name for entry in ESTIMATORS)
