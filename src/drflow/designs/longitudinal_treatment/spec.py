"""Its keys and its estimators."""

from typing import Annotated, Literal

from drflow.data.study.keys import Text
from drflow.data.study.models import Model
from drflow.data.study.schema import Learnable, Roles, Visit
from drflow.designs.shared.visits.keys import VISITS, Repeated
from drflow.estimators.table import shared


class TreatmentVisit(Visit):
    treatment: Text
    response_model: Model | None = None
    """The model for staying until the next visit, or until the outcome is seen."""


class LongitudinalTreatment(Repeated, Learnable):
    # Which regressions there are depends on which regimes the target is about.
    stage_keys = {"fit_propensity": ["response_model"], "fit_outcome": ["target_model"]}
    derived_exposures = ["cumulative"]
    role = "treatment"

    visits: Annotated[list[TreatmentVisit], VISITS] | None = None
    """For wide data, in time order."""
    outcome: Text
    """The final outcome. In long data, its value at the last time."""
    treatment: Text | None = None
    """In long data, the treatment's column."""
    reference: Text | None = None
    """The level that means untreated. By default a word such as no or placebo, and otherwise the lowest."""
    response_model: Model | None = None
    """The model for staying until the next visit. By default the treatment plus the propensity terms."""
    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""

    def roles(self) -> Roles:
        return Roles([self.outcome], self.visit_columns(), id=self.id, time=self.time)


KEYS = LongitudinalTreatment
ESTIMATORS = shared("bang_robins", "tmle", "ipw", "regression", "naive")
DEFAULTS = ("tmle", "bang_robins", "ipw", "regression", "naive")
