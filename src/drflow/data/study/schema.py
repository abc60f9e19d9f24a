"""The keys that designs share. Each design adds its own in its `spec.py`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_serializer, model_validator
from pydantic_core import to_jsonable_python

from drflow.data.study import limits
from drflow.data.study.keys import FolderName, Keys, Point, Text, Texts, as_list
from drflow.data.study.labels import ColumnLabel
from drflow.data.study.models import Candidates, Model
from drflow.data.study.source import DataSource
from drflow.data.study.survey import ReplicateWeights

ColumnName = Annotated[str, Field(pattern=r"[^0-9 .+-]")]
Floor = Annotated[float, Field(ge=0, lt=0.5)]
Targets = Annotated[Texts, Field(min_length=1)]
Family = Literal["gaussian", "binomial", "poisson"]
# Columns, each with its family if that is stated.
Outcomes = Annotated[
    dict[Text, Family | None],
    BeforeValidator(lambda given: dict.fromkeys(names) if _all_names(names := as_list(given)) else given),
    Field(max_length=limits.VARIANTS),
    WithJsonSchema({"type": ["string", "array", "object"]}),
]


def _all_names(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(name, str | int | float) for name in given)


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


class Timed(NamedTuple):
    """The keys that say how to read a study's follow-up."""

    time: str
    status: str
    event: str | None
    censored: list[str] | None
    time_step: float | None = None


class Study(Keys):
    """The keys that all designs share."""

    # Those of a design's own keys that only these stages use. Every stage sees a key that is not listed.
    stage_keys: ClassVar[Mapping[str, Sequence[str]]] = {}
    # Those of its own working models that take the covariates if they have no formula.
    models_of_covariates: ClassVar[Sequence[str]] = ()
    # What a target model may name as an exposure, though it is no column.
    derived_exposures: ClassVar[Sequence[str]] = ()
    # Whether its `analysis.py` has `fit_propensity_beside`: see `SharesTreatmentModel` in `pipeline/design.py`.
    shares_treatment_model: ClassVar[bool] = False

    design: str
    title: Text | None = None
    """The report's heading."""
    labels: dict[Text, ColumnLabel] | None = None
    """What the report calls columns and their levels. They change no number."""
    name: FolderName | None = None
    """The study's folder under `reports/`, and its history. By default the study file's stem."""
    data: DataSource | None = None
    keep_data: bool = True
    """Whether to keep a copy of each version of the data, so that a run can be restored."""
    derive: dict[Text, Text] | None = None
    """New columns, each an expression in the table's columns and the earlier ones."""
    subset: Text | None = None
    """A condition for the rows to keep."""
    family: Family | None = None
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
    strata: Text | None = None
    """The column of a survey's strata. `cluster` is then the primary sampling unit within them."""
    replicate_weights: ReplicateWeights | None = None
    """A survey's replicate weights, in place of its strata and units."""
    truncate: Floor | None = None
    """A floor for fitted probabilities."""
    missing_covariates: Literal["error", "impute", "indicator", "drop"] = "error"
    """What to do about gaps in covariates."""
    imputations: Annotated[int, Field(ge=2, le=limits.IMPUTATIONS)] = 20
    """The number of copies that `missing_covariates: impute` makes."""
    imputed: Text | None = None
    """The column that numbers the copies of a table that was imputed elsewhere."""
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

    subgroups: Texts | None = None
    """Columns, each of whose levels is also analysed on its own."""
    secondary_outcomes: Outcomes | None = None
    """Further outcomes: a list of columns, or each column with its family."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for clash, message in _clashes(self):
            if clash:
                raise ValueError(message)
        return self

    @field_serializer("variants", when_used="json-unless-none")
    def _shown(self, variants: dict[str, Any]) -> Any:
        return to_jsonable_python(variants, fallback=repr)

    def roles(self) -> Roles:
        raise NotImplementedError

    @property
    def outcome_keys(self) -> list[str]:
        """Those of its keys that describe one outcome alone."""
        return [key for key in ("family", "event", "exposure", "gamma", "delta") if key in type(self).model_fields]

    @property
    def time_column(self) -> str | None:
        """The one whose values the results call visits."""
        return self.roles().time

    @property
    def has_copies(self) -> bool:
        return self.missing_covariates == "impute" or self.imputed is not None

    def replicate_columns(self, names: Iterable[str]) -> list[str]:
        """Given the table's columns. Some surveys number the full sample's weight as replicate 0."""
        stated = self.replicate_weights.among(names) if self.replicate_weights else []
        return [name for name in stated if name != self.weights]

    def replicates(self, names: Iterable[str]) -> int:
        """How many sets of case weights the analysis is repeated with, given the table's columns."""
        if self.replicate_weights is None:
            return self.bootstrap
        return len(self.replicate_columns([*names, *(self.derive or ())]))

    def listed_visits(self) -> Sequence[Visit]:
        return ()

    def precise_terms(self) -> list[str]:
        """Its `targets`, if its design has that key."""
        return list(dict.fromkeys(dict(self).get("targets") or []))

    def floors(self) -> tuple[float, float]:
        """For each fitted probability, and for their product over the visits."""
        return self.truncate or 0.0, 0.0

    def candidate_formulas(self) -> dict[str, list[str]]:
        """For each working model that has any."""
        return {}

    def grid(self) -> list[Point] | None:
        """The choices of gamma that the study states, if its design has any."""
        return None


def _clashes(study: Study) -> Iterable[tuple[object, str]]:
    replicated, imputes = study.replicate_weights is not None, study.missing_covariates == "impute"
    yield replicated and not study.weights, "'replicate_weights' needs 'weights', the full sample's. Add it."
    for key in ("strata", "cluster", "bootstrap", "standard_errors"):
        stated = getattr(study, key) != Study.model_fields[key].default
        yield replicated and stated, f"'replicate_weights' gives the standard errors, in place of {key!r}. Remove one."
    yield (
        study.strata and study.strata == study.cluster,
        "'strata' and 'cluster' name one column, so each stratum has one unit. Remove one of them.",
    )
    yield (
        study.subgroups and set(study.subgroups) & {*study.roles().columns, study.roles().id, study.roles().time},
        "'subgroups' needs baseline columns, and not the outcome, the arms, 'id' or 'time'. Remove that one.",
    )
    yield imputes and study.imputed, "The copies in 'imputed' are imputed already. Remove 'missing_covariates'."
    yield (
        study.imputations != Study.model_fields["imputations"].default and not imputes,
        "'imputations' needs 'missing_covariates: impute'. Add that, or remove it.",
    )
    yield (
        imputes and study.counts,
        "Each subject needs imputed values of their own, so 'impute' cannot use 'counts'. Give a row for each subject.",
    )


class Learnable(Study):
    """The keys of the designs whose working models may be learners."""

    folds: Annotated[Annotated[int, Field(ge=2, le=limits.FOLDS)] | ColumnName, Field(union_mode="left_to_right")] = 5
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
    targets: Targets | None = None
    """The terms that `rotnitzky` is to be most precise for. By default all that are reported."""
    exposure: Text | None = None
    """For a count, the column of person-time. The means are then rates."""

    @model_validator(mode="after")
    def _rates_are_of_counts(self) -> Self:
        if self.exposure is not None and self.family != "poisson":
            raise ValueError("'exposure' is the person-time of a count. Add 'family: poisson', or remove it.")
        return self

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
