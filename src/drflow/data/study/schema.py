"""The keys that designs share. Each design adds its own in its `spec.py`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_serializer, model_validator
from pydantic_core import to_jsonable_python

from drflow.data.study import limits
from drflow.data.study.keys import FolderName, Keys, Point, Text, Texts, as_list
from drflow.data.study.models import Candidates, Model
from drflow.data.study.source import DataSource

ColumnName = Annotated[str, Field(pattern=r"[^0-9 .+-]")]


@dataclass(frozen=True)
class Roles:
    """The columns to which a study gives a part. In wide data, each visit has its own outcome or treatment."""

    outcomes: Sequence[str]
    treatments: Sequence[str] = ()
    group: str | None = None
    proxy: str | None = None
    incomplete: str | None = None
    id: str | None = None
    time: str | None = None

    @property
    def exposures(self) -> list[str]:
        """Those whose effect, or whose coefficient, is asked about."""
        return [*self.treatments, *filter(None, [self.group, self.incomplete])]

    @property
    def columns(self) -> list[str]:
        return [*self.outcomes, *self.exposures, *filter(None, [self.proxy])]


class Visit(Keys):
    propensity_model: Model | None = None
    outcome_model: Model | None = None


class Study(Keys):
    """The keys that all designs share."""

    # Those of a design's own keys that only these stages use. Every stage sees a key that is not listed.
    stage_keys: ClassVar[Mapping[str, Sequence[str]]] = {}
    # Those of its own working models that take the covariates if they have no formula.
    models_of_covariates: ClassVar[Sequence[str]] = ()
    # What a target model may name as an exposure, though it is no column.
    derived_exposures: ClassVar[Sequence[str]] = ()

    design: str
    title: Text | None = None
    """The report's heading."""
    name: FolderName | None = None
    """The study's folder under `reports/`, and its history. By default the study file's stem."""
    data: DataSource | None = None
    keep_data: bool = True
    """Whether to keep a copy of each version of the data, so that a run can be restored."""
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
    standard_errors: Literal["auto", "sandwich", "jackknife"] = "auto"
    """`auto` takes the jackknife up to 500 independent units, and beyond that the sandwich."""
    second_opinion: bool = True
    """Whether to ask a flexible learner what the working models left out."""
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

    def roles(self) -> Roles:
        raise NotImplementedError

    def listed_visits(self) -> Sequence[Visit]:
        return ()

    def candidate_formulas(self) -> dict[str, list[str]]:
        """For each working model that has any."""
        return {}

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
        lists = {key: as_list(texts) for key, texts in keys["candidates"].items() if key in Candidates.model_fields}
        return keys | {
            key: texts[0] for key, texts in lists.items() if isinstance(texts, list) and texts and not keys.get(key)
        }

    def candidate_formulas(self) -> dict[str, list[str]]:
        return {key: formulas for key, formulas in self.candidates or () if formulas}
