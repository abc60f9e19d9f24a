"""The keys of a study, for each design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_serializer, model_validator
from pydantic_core import to_jsonable_python

from drflow.data.study import limits
from drflow.data.study.keys import Keys, Point, Text, Texts, as_list
from drflow.data.study.models import Candidates, Model
from drflow.data.study.source import DataSource

ColumnName = Annotated[str, Field(pattern=r"[^0-9 .+-]")]


class Study(Keys):
    """The keys that all designs share."""

    design: str
    title: Text | None = None
    """The report's heading."""
    data: DataSource | None = None
    subset: Text | None = None
    """A condition for the rows to keep."""
    family: Literal["gaussian", "binomial", "poisson"] | None = None
    """By default binomial for an outcome with two values, and otherwise gaussian."""
    event: Text | None = None
    """Of an outcome's two values, the one whose risk is estimated. By default the later in order."""
    covariates: Texts | None = None
    """Main effects for every working model that has no formula."""
    propensity_model: Model | None = None
    """The right-hand side of the model for being treated, or for being observed."""
    outcome_model: Model | None = None
    """The right-hand side of the model for the outcome."""
    target_model: Text | None = None
    """The regression or marginal structural model of interest. By default, means."""
    estimators: Annotated[Texts, Field(min_length=1)] | None = None
    """A list, or `all`. The first is the headline."""
    weights: Text | None = None
    """The column of sampling weights."""
    counts: Text | None = None
    """The column that says how many subjects a row stands for."""
    cluster: Text | None = None
    """The column of the unit that is resampled."""
    truncate: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    """A floor for fitted probabilities."""
    missing_covariates: Literal["error", "indicator", "drop"] = "error"
    """What to do about gaps in covariates."""
    bootstrap: Annotated[int, Field(ge=0, le=limits.REPLICATES)] = 0
    """The number of bootstrap replicates."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 1
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The level of the intervals."""
    variants: Annotated[dict[Text, dict[str, Any]], Field(max_length=limits.VARIANTS)] | None = None
    """Named alternatives, each with the keys that it changes. The report sets them side by side."""

    @field_serializer("variants", when_used="json-unless-none")
    def _shown(self, variants: dict[str, Any]) -> Any:
        return to_jsonable_python(variants, fallback=repr)

    def grid(self) -> list[Point] | None:
        """The choices of gamma that the study states, if its design has any."""
        return None


class Learnable(Study):
    """The keys of the designs whose working models may be learners."""

    folds: Annotated[Annotated[int, Field(ge=2, le=100)] | ColumnName, Field(union_mode="left_to_right")] = 5
    """How many folds to cross-fit learners in, or a column that holds them."""
    repeats: Annotated[int, Field(ge=1, le=100)] = 1
    """How often to repeat the cross-fitting, with new folds."""
    export_fitted: bool = False
    """Whether to write the fitted values of every row."""


class OneStep(Learnable):
    outcome: Text
    """The outcome's column. An empty cell means missing."""
    candidates: Candidates | None = None
    """Several formulas for each working model, for `han_wang`."""

    @model_validator(mode="before")
    @classmethod
    def _first_candidates(cls, keys: Any) -> Any:
        """A working model that is not given otherwise is its first candidate."""
        if not isinstance(keys.get("candidates"), dict) or keys.get("covariates") is not None:
            return keys
        lists = {key: as_list(own) for key, own in keys["candidates"].items() if key in Candidates.model_fields}
        return keys | {key: own[0] for key, own in lists.items() if isinstance(own, list) and own and not keys.get(key)}


class MissingOutcome(OneStep):
    pass


class PointTreatment(OneStep):
    treatment: Text
    """The treatment's column."""
    treatment_type: Literal["discrete", "continuous"] | None = None
    """By default continuous for numbers with more than 10 values."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""
    population: Literal["all", "treated", "untreated"] = "all"
    """Whose outcomes are averaged."""
    response_model: Model | None = None
    """The model for the outcome being observed. By default the treatment plus the propensity terms."""


class Visit(Keys):
    propensity_model: Model | None = None
    outcome_model: Model | None = None


class OutcomeVisit(Visit):
    outcome: Text
    time: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The value of `time` in a target model. By default 1, 2, and so on."""


class TreatmentVisit(Visit):
    treatment: Text
    response_model: Model | None = None
    """The model for staying until the next visit, or until the outcome is seen."""


class Repeated(Study):
    """A study with visits. Wide data list them, and long data have `id` and `time`."""

    # The key that names the column of each visit.
    role: ClassVar[str] = "outcome"

    visits: Sequence[Visit] | None = None
    id: Text | None = None
    """The subject's column."""
    time: Text | None = None
    """In long data, the visit's column."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        long = [getattr(self, key) is not None for key in ("time", self.role)]
        if any(long) if self.visits is not None else not (all(long) and self.id):
            raise ValueError(f"Give either 'visits', for wide data, or 'id', 'time' and {self.role!r}, for long data.")
        columns = [getattr(visit, self.role) for visit in self.visits or []]
        if len(set(columns)) < len(columns):
            raise ValueError(f"Two of the 'visits' have the same {self.role}. Give each its own column.")
        return self


_VISITS = Field(min_length=1, max_length=limits.VISITS)


class RepeatedOutcomes(Repeated):
    visits: Annotated[list[OutcomeVisit], _VISITS] | None = None
    """For wide data, in time order."""
    outcome: Text | None = None
    """In long data, the outcome's column."""
    group: Text | None = None
    """The column of a trial's arms."""


class Dropout(RepeatedOutcomes, Learnable):
    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""


class TiltedVisit(OutcomeVisit):
    selection: Text | None = None


Gammas = Annotated[
    list[Annotated[float, Field(allow_inf_nan=False)]],
    BeforeValidator(as_list),
    Field(min_length=1, max_length=limits.GAMMAS),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]


class Nonmonotone(RepeatedOutcomes):
    visits: Annotated[list[TiltedVisit], _VISITS] | None = None  # type: ignore[assignment]
    """For wide data, in time order."""
    gamma: Gammas | dict[Text, Gammas] | None = None
    """A list, or a list for each group. Above 0, larger outcomes are more often missing."""
    selection: Text | None = None
    """q for each unit of gamma. By default the outcome, `y`."""
    share_coefficients: bool = False
    """One response model and one outcome model for all visits, each with an intercept for every visit."""

    def grid(self) -> list[Point] | None:
        if self.gamma is None:
            return None
        if isinstance(self.gamma, dict):
            return list(dict.fromkeys(product(*(self.gamma[label] for label in sorted(self.gamma)))))
        return list(dict.fromkeys(product(self.gamma, repeat=2 if self.group else 1)))

    @model_validator(mode="after")
    def _small_grid(self) -> Self:
        if isinstance(self.gamma, dict) and len(self.gamma) != 2:
            raise ValueError("'gamma' must be one list, or a list for each of two groups.")
        lists = self.gamma.values() if isinstance(self.gamma, dict) else [self.gamma or []] * (2 if self.group else 1)
        if math.prod(map(len, lists)) > limits.GAMMAS:
            raise ValueError(f"'gamma' gives more than {limits.GAMMAS} combinations. Use a coarser grid.")
        return self


class ShadowStudy(Study):
    outcome: Text
    """The outcome's column. An empty cell means missing."""
    shadow: Text
    """A fully observed proxy that is related to the outcome, but has no other link to its being missing."""
    shadow_model: Text | None = None
    """The covariates in the model for the shadow variable. By default the outcome model's terms."""
    odds_ratio_model: Text = "1"
    """The covariates that modify gamma."""


class LongitudinalTreatment(Repeated, Learnable):
    role: ClassVar[str] = "treatment"

    visits: Annotated[list[TreatmentVisit], _VISITS] | None = None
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


class MissingCovariate(Study):
    outcome: Text
    """The outcome's column, which has no gaps."""
    incomplete: Text
    """The covariate that is partly observed: binary or continuous."""
    imputation_model: Text | None = None
    """The model for that covariate. By default the covariates and the outcome."""


@dataclass(frozen=True, eq=False)
class UserEquations:
    frame: Any
    function: Callable[..., Any]
    start: dict[str, float]


class EstimatingEquation(MissingCovariate):
    """The study of `drflow.estimating_equation`. It holds a function, so no file can describe it."""

    outcome: Text | None = None  # type: ignore[assignment]
    equations: Any = Field(default=None, exclude=True)


STUDIES: dict[str, type[Study]] = {
    "missing_outcome": MissingOutcome,
    "point_treatment": PointTreatment,
    "dropout": Dropout,
    "longitudinal_treatment": LongitudinalTreatment,
    "nonmonotone": Nonmonotone,
    "shadow": ShadowStudy,
    "missing_covariate": MissingCovariate,
}
