"""Its keys and its estimators."""

from typing import Literal, Self

from pydantic import model_validator

from drflow.data.study.keys import Text
from drflow.data.study.models import Model
from drflow.data.study.rehearsal import Rehearsed
from drflow.data.study.schema import OneStep, Roles
from drflow.data.study.trial import WithArms, WithDelta
from drflow.estimators.table import SHARED


class PointTreatment(OneStep, WithArms, WithDelta, Rehearsed):
    stage_keys = {"fit_propensity": ["response_model", "allocation"], "estimate": ["population"]}
    shares_treatment_model = True

    treatment: Text
    """The treatment's column."""
    treatment_type: Literal["discrete", "continuous"] | None = None
    """By default continuous for numbers with more than 10 values."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""
    population: Literal["all", "treated", "untreated", "overlap"] = "all"
    """Whose outcomes are averaged."""
    response_model: Model | None = None
    """The model for the outcome being observed. By default the treatment plus the propensity terms."""

    def roles(self) -> Roles:
        return Roles([self.outcome], [self.treatment])

    @model_validator(mode="after")
    def _one_trial(self) -> Self:
        if self.randomized and self.population != "all":
            raise ValueError("'randomized' standardises to all the subjects. Remove it, or remove 'population'.")
        if self.allocation is not None and (self.propensity_model or self.candidate_formulas().get("propensity_model")):
            raise ValueError("'allocation' takes the place of a 'propensity_model'. Remove one.")
        return self


KEYS = PointTreatment
ESTIMATORS = SHARED
DEFAULTS = ("aipw", "rotnitzky", "ipw", "regression", "naive")
