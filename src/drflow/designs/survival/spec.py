"""Its keys and its estimators."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from drflow.data.study import limits
from drflow.data.study.keys import Text, Texts, as_list
from drflow.data.study.schema import Roles, Timed
from drflow.data.study.trial import WithArms
from drflow.estimators.table import Estimator

FAMILY = "time-to-event"
Time = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Horizons = Annotated[
    list[Time],
    BeforeValidator(as_list),
    Field(min_length=1, max_length=limits.HORIZONS),
    AfterValidator(lambda times: sorted(set(times))),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]


class Survival(WithArms):
    stage_keys = {
        "fit_propensity": ["censoring_model", "end_of_study", "allocation"],
        "fit_outcome": ["competing_model"],
        "estimate": ["horizons"],
    }
    models_of_covariates = ["censoring_model"]

    time: Text
    """The column of the time from the start of treatment to the event, or to the end of follow-up."""
    status: Text
    """The column that says how follow-up ended."""
    event: Text | None = None
    """The status of interest. By default 1. Any other that is not `censored` competes with it."""
    censored: Texts | None = None
    """The statuses that mean that nothing had happened by then. By default 0."""
    treatment: Text
    """The treatment's column."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""
    horizons: Horizons
    """The times by which risks are estimated, and to which means are restricted."""
    censoring_model: Text | None = None
    """The right-hand side of the Cox model for being censored. By default the covariates, or the propensity terms."""
    competing_model: Text | None = None
    """The right-hand side of the Cox model for the competing events. By default the outcome model's."""
    end_of_study: Time | None = None
    """The time at which all follow-up was ended. Censoring from then on does not count in the censoring model."""
    time_step: Time | None = None
    """Times are rounded up to multiples of this, which makes a large study quicker."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("family", "target_model"):
            if dict(self)[key] is not None:
                raise ValueError(
                    f"The design survival has no {key!r}: it estimates risks and restricted means. Remove it."
                )
        if self.secondary_outcomes:
            raise ValueError(
                "An outcome here is a time and a status. Give 'variants' in place of 'secondary_outcomes'."
            )
        if self.end_of_study is not None and self.horizons[-1] > self.end_of_study:
            raise ValueError(f"The horizon {self.horizons[-1]:g} is after 'end_of_study'. Choose earlier 'horizons'.")
        for horizon in self.horizons:
            if self.time_step and abs(horizon / self.time_step - round(horizon / self.time_step)) > 1e-9:
                raise ValueError(f"The horizon {horizon:g} is no multiple of 'time_step'. Change one of them.")
        return self

    @property
    def time_column(self) -> str:
        return self.time

    @property
    def timed(self) -> Timed:
        return Timed(self.time, self.status, self.event, self.censored, self.time_step)

    def roles(self) -> Roles:
        return Roles([self.time, self.status], [self.treatment])


class WithCensoring(Estimator):
    """Its weights come from two models."""

    @property
    def assumption(self) -> str:
        return {
            "either": "Doubly robust: needs the outcome models to be right, or the propensity and censoring models.",
            "propensity": "Needs the propensity and censoring models to be right.",
        }.get(self.needs, super().assumption)

    @property
    def trusted(self) -> str:
        return "propensity or censoring model" if self.needs == "propensity" else super().trusted


KEYS = Survival
ESTIMATORS = [
    WithCensoring(
        name, summary, needs, frozenset({"known_probabilities"}), (FAMILY,), in_range, home=f"{__package__}.estimators"
    )
    for name, summary, needs, in_range in (
        ("aipw", "Augmented weighting for treatment and censoring (Ozenne et al., 2020)", "either", False),
        ("ipw", "Product-limit curves, weighted for treatment and censoring", "propensity", True),
        ("horvitz_thompson", "Events weighted for treatment and censoring, without normalising", "propensity", False),
        ("regression", "Standardised predictions of Cox models", "outcome", True),
        ("naive", "Unadjusted Kaplan-Meier or Aalen-Johansen curves", "none", True),
    )
]
DEFAULTS = ("aipw", "ipw", "regression", "naive")
