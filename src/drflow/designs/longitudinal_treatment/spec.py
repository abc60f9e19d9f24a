"""Its keys and its estimators."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from drflow.data.study import limits
from drflow.data.study.keys import Text, Texts
from drflow.data.study.models import Model
from drflow.data.study.schema import Learnable, Roles, Visit
from drflow.designs.shared.visits.keys import VISITS, Repeated, Truncation
from drflow.estimators.table import shared

# The two constant rules, as a study file and as an expression spell them.
CONSTANTS = {"false": "False", "true": "True"}


def _as_rule(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


_Rule = Annotated[Text, BeforeValidator(_as_rule), WithJsonSchema({"type": ["string", "boolean"]})]
Rules = dict[Text, _Rule | list[_Rule]]


class TreatmentVisit(Visit):
    treatment: Text
    covariates: Texts | None = None
    """The columns measured at this visit, before its treatment."""
    response_model: Model | None = None
    """The model for staying until the next visit, or until the outcome is seen."""


class LongitudinalTreatment(Repeated, Learnable):
    # Which regressions there are depends on which regimes the target is about.
    stage_keys = {"fit_propensity": ["response_model"], "fit_outcome": ["target_model", "regimes"]}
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
    regimes: Annotated[Rules, Field(min_length=1, max_length=limits.TREATMENT_LEVELS)] | None = None
    """Named rules that say whether to treat, each for all visits or a list. The others are compared with the first."""
    truncate: Truncation | None = None  # type: ignore[assignment]
    """A floor for fitted probabilities; or, as `{cumulative: 0.01}`, for their product over the visits."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.regimes and self.target_model:
            raise ValueError("'regimes' and 'target_model' ask different questions. Keep one of them.")
        return self

    @model_validator(mode="after")
    def _measured_once(self) -> Self:
        names = [name for at_visit in self.visit_covariates() for name in dict.fromkeys(at_visit)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two of the 'visits' list the covariate {twice[0]!r}. Keep it where it was measured.")
        return self

    def visit_covariates(self) -> list[list[str]]:
        return [visit.covariates or [] for visit in self.visits or ()]

    def roles(self) -> Roles:
        return Roles([self.outcome], self.visit_columns(), id=self.id, time=self.time)


KEYS = LongitudinalTreatment
ESTIMATORS = shared("bang_robins", "tmle", "ipw", "regression", "naive")
DEFAULTS = ("tmle", "bang_robins", "ipw", "regression", "naive")
