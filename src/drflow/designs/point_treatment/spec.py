"""Its keys and its estimators."""

from typing import Literal

from drflow.data.study.keys import Text
from drflow.data.study.models import Model
from drflow.data.study.rehearsal import Rehearsed
from drflow.data.study.schema import OneStep, Roles
from drflow.estimators.table import SHARED


class PointTreatment(OneStep, Rehearsed):
    stage_keys = {"fit_propensity": ["response_model"], "estimate": ["population"]}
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


KEYS = PointTreatment
ESTIMATORS = SHARED
DEFAULTS = ("aipw", "rotnitzky", "ipw", "regression", "naive")
