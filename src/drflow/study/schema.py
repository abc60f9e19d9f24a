"""The keys of a study, for each design."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from drflow.errors import InputError, suggestion
from drflow.study import limits


def _text(value: Any) -> Any:
    """A name or a level may look like a number."""
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
    if isinstance(value, int | float):
        return str(int(value)) if float(value).is_integer() else repr(value)
    return value.strip() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return [value]
    return _listed(value.tolist()) if hasattr(value, "tolist") else value


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]


# One choice of gamma: a value, or one for each of two groups.
Point = tuple[float, ...]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)


class DataSource(Keys):
    path: Text
    """The table, relative to the study file."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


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
    covariates: Texts | None = None
    """Main effects for every working model that has no formula."""
    propensity_model: Text | None = None
    """The right-hand side of the model for being treated, or for being observed."""
    outcome_model: Text | None = None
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

    def grid(self) -> list[Point] | None:
        """The choices of gamma that the study states, if its design has any."""
        return None

    def for_stage(self, stage: str) -> Self:
        """The study as one stage sees it: every key that the stage must not depend on is at its default."""
        return type(self).model_validate(self.settings(stage))

    def settings(self, stage: str) -> dict[str, Any]:
        """The keys that a stage reads. They are all that its cache key holds of the study."""
        hidden = _hidden_from(stage, self)
        settings = self.model_dump(exclude_defaults=True, exclude=hidden)
        if "visits" in settings:
            settings["visits"] = [{key: own[key] for key in own if key not in hidden} for own in settings["visits"]]
        return settings


class MissingOutcome(Study):
    outcome: Text
    """The outcome's column. An empty cell means missing."""


class PointTreatment(Study):
    outcome: Text
    """The outcome's column. An empty cell means missing."""
    treatment: Text
    """The treatment's column."""
    treatment_type: Literal["discrete", "continuous"] | None = None
    """By default continuous for numbers with more than 10 values."""
    reference: Text | None = None
    """The level that the others are compared with. By default the lowest."""
    population: Literal["all", "treated", "untreated"] = "all"
    """Whose outcomes are averaged."""
    response_model: Text | None = None
    """The model for the outcome being observed. By default the treatment plus the propensity terms."""


class Visit(Keys):
    propensity_model: Text | None = None
    outcome_model: Text | None = None


class OutcomeVisit(Visit):
    outcome: Text
    time: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The value of `time` in a target model. By default 1, 2, and so on."""


class TreatmentVisit(Visit):
    treatment: Text
    response_model: Text | None = None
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


class Dropout(RepeatedOutcomes):
    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""


class TiltedVisit(OutcomeVisit):
    selection: Text | None = None


Gammas = Annotated[
    list[Annotated[float, Field(allow_inf_nan=False)]],
    BeforeValidator(_listed),
    Field(min_length=1, max_length=limits.GAMMAS),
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


class LongitudinalTreatment(Repeated):
    role: ClassVar[str] = "treatment"

    visits: Annotated[list[TreatmentVisit], _VISITS] | None = None
    """For wide data, in time order."""
    outcome: Text
    """The final outcome. In long data, its value at the last time."""
    treatment: Text | None = None
    """In long data, the treatment's column."""
    response_model: Text | None = None
    """The model for staying until the next visit. By default the treatment plus the propensity terms."""
    intermittent: Literal["error", "censor"] = "error"
    """`censor` ignores whatever follows a missed visit."""


STUDIES: dict[str, type[Study]] = {
    "missing_outcome": MissingOutcome,
    "point_treatment": PointTreatment,
    "dropout": Dropout,
    "longitudinal_treatment": LongitudinalTreatment,
    "nonmonotone": Nonmonotone,
    "shadow": ShadowStudy,
}

_PRESENTATION = {"title", "data", "level", "bootstrap", "seed"}
_ESTIMATION = {"estimators", "truncate", "population", "target_model", "gamma", "selection"}
_MODELS = {
    "fit_propensity": {"propensity_model", "response_model", "odds_ratio_model"},
    "fit_outcome": {"outcome_model", "shadow_model"},
}


def _hidden_from(stage: str, study: Study) -> set[str]:
    models = _MODELS["fit_propensity"] | _MODELS["fit_outcome"]
    if stage == "prepare":
        # Which rows are dropped depends on every column that a model uses.
        if study.missing_covariates == "drop":
            return _PRESENTATION | _ESTIMATION - {"target_model"}
        return _PRESENTATION | _ESTIMATION | models | {"covariates", "missing_covariates", "share_coefficients"}
    if stage in _MODELS:
        has_formula = getattr(study, stage.removeprefix("fit_") + "_model") is not None
        hidden = _PRESENTATION | _ESTIMATION | models - _MODELS[stage] | ({"covariates"} if has_formula else set())
        # Who shares an outcome model depends on which regimes the target is about.
        return (
            hidden - {"target_model"} if stage == "fit_outcome" and isinstance(study, LongitudinalTreatment) else hidden
        )
    return _PRESENTATION


class BadKey(InputError):
    """A fault in a study's keys. `location` is the path to the key, so that a file can give its line."""

    def __init__(self, message: str, location: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.location = location


def validate(keys: Mapping[str, Any]) -> Study:
    design = keys.get("design")
    if design is None:
        raise BadKey(f"The key 'design' is missing. Choose from {', '.join(STUDIES)}.")
    if not isinstance(design, str) or design not in STUDIES:
        raise BadKey(f"There is no design {design!r}. {suggestion(str(design), STUDIES)}", ("design",))
    return validate_as(STUDIES[design], keys)


def validate_as(schema: type[Any], keys: Mapping[str, Any]) -> Any:
    try:
        return schema.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the better message.
        error = min(failure.errors(), key=lambda error: (error["type"] != "extra_forbidden", -len(error["loc"])))
        raise BadKey(_explain(schema, error), error["loc"]) from None


def _explain(schema: type[Keys], error: Any) -> str:
    # Where a key may have several types, pydantic adds each type's name to the location.
    known = [part for part in error["loc"] if isinstance(part, str) and part in _names_in(schema)]
    key = error["loc"][-1] if error["type"] == "extra_forbidden" else known[-1] if known else None
    if error["type"] == "extra_forbidden":
        owners = [design for design, other in STUDIES.items() if key in other.model_fields]
        if owners and len(error["loc"]) == 1:
            return f"The key {key!r} belongs to the design {' or '.join(owners)}. Remove it, or change 'design'."
        return f"There is no key {key!r}. {suggestion(str(key), _keys_at(schema, error['loc'][:-1]))}"
    if error["type"] == "missing":
        return f"The key {key!r} is missing. Add it."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    shown = repr(error["input"])
    return f"The key {key!r} cannot be {shown if len(shown) < 60 else shown[:57] + '...'}. {error['msg']}."


def _names_in(schema: type[Keys]) -> set[str]:
    inner = filter(None, (_nested(field.annotation) for field in schema.model_fields.values()))
    return set(schema.model_fields).union(*map(_names_in, inner))


def _keys_at(schema: type[Keys], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in schema.model_fields:
            schema = _nested(schema.model_fields[part].annotation) or schema
    return list(schema.model_fields)


def _nested(annotation: Any) -> type[Keys] | None:
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)
