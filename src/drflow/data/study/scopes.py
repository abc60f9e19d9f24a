"""Which of a study's keys each stage may see. They are all that its cache key holds of the study.

Python and the workflow both hand a stage only those keys, so a cached result cannot depend on any other.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from drflow.data.study.branches import FURTHER
from drflow.data.study.keys import Keys
from drflow.data.study.models import Learner
from drflow.data.study.schema import Study

AnyStudy = TypeVar("AnyStudy", bound=Study)

# The stages that fit, and the main working model of each.
FITS = {"fit_propensity": "propensity_model", "fit_outcome": "outcome_model"}
_PRESENTATION = {
    "title",
    "labels",
    "name",
    "data",
    "keep_data",
    "level",
    "bootstrap",
    "seed",
    "second_opinion",
    *FURTHER,
}
# What is computed from the fits when the results are combined, and so enters no earlier key.
_PRESENTATION |= {"delta"}
_ESTIMATION = {"estimators", "truncate", "target_model", "export_fitted", "standard_errors", "targets"}
_OF_THE_OUTCOME_ALONE = {"outcome", "family", "event", "derive"}
_CROSS_FITTING = {"seed", "folds", "repeats"}


def fitting_keys(study: Study, stage: str) -> set[str]:
    return {FITS[stage], *study.stage_keys.get(stage, ())}


def learners(study: Study, stage: str) -> list[Learner]:
    """The learners and columns among a stage's working models."""
    keys, parts = fitting_keys(study, stage), (study, *study.listed_visits())
    return [model for part in parts for key, model in vars(part).items() if key in keys and isinstance(model, Learner)]


def cross_fitted(study: Study, *stages: str) -> bool:
    """In any of these stages, or in either."""
    return any(learner.column is None for stage in stages or FITS for learner in learners(study, stage))


def expands_counts(study: Study) -> bool:
    """A fold holds out subjects, and not the whole row that stands for them."""
    return study.counts is not None and cross_fitted(study)


def _hidden_from(stage: str, study: Study) -> set[str]:
    later = _PRESENTATION | _CROSS_FITTING | _ESTIMATION | set(study.stage_keys.get("estimate", ()))
    fitting = {"candidates"}.union(*(fitting_keys(study, fit) for fit in FITS))
    if stage == "prepare":
        # Which rows are dropped depends on every column that a model uses, and whether they are expanded on its kind.
        if study.missing_covariates == "drop" or expands_counts(study):
            return later - {"target_model"}
        return later | fitting | {"covariates", "missing_covariates"}
    if stage == "analyse":
        return {"title", "labels", "name", "data", "keep_data", "imputations", *FURTHER}
    if stage == "second_opinion":
        return (_PRESENTATION | {"estimators", "targets", "export_fitted", "standard_errors", "gamma"}) - {"seed"}
    if stage == "rehearse":
        return (_PRESENTATION | {"export_fitted"}) - {"seed", "level"}
    if stage not in FITS:
        return _PRESENTATION - ({"seed"} if "ctmle" in (study.estimators or []) else set())
    hidden = (later | fitting) - fitting_keys(study, stage)
    models = {FITS[stage], *study.models_of_covariates} & fitting_keys(study, stage)
    if all(isinstance(getattr(study, key), str) for key in models) and not learners(study, stage):
        hidden.add("covariates")
    return hidden - _CROSS_FITTING if cross_fitted(study, stage) else hidden


def for_stage(study: AnyStudy, stage: str) -> AnyStudy:
    """The study with every key that the stage must not depend on at its default."""
    hidden = _hidden_from(stage, study)

    def defaults(keys: Keys) -> dict[str, Any]:
        fields = type(keys).model_fields.items()
        return {key: None if field.is_required() else field.default for key, field in fields if key in hidden}

    visits = [visit.model_copy(update=defaults(visit)) for visit in study.listed_visits()]
    study = study.model_copy(update=defaults(study) | ({"visits": visits} if visits else {}))
    if study.derive:
        used = used_columns(study, study.derive)
        study = study.model_copy(update={"derive": {name: study.derive[name] for name in used} or None})
    return study


def used_columns(study: Study, names: Iterable[str]) -> list[str]:
    """Those that stand as a word in any of the study's values, which errs on the side of too many."""
    text, names = "\n".join(_texts(study.model_dump(mode="json", exclude={"data", "derive", "labels"}))), list(names)
    text += "".join(f"\n{name}" for name in study.replicate_columns(study.derive or ()))
    for name, expression in reversed((study.derive or {}).items()):
        text += f"\n{expression}" if _words(text, [name]) else ""
    return _words(text, names) + study.replicate_columns(names)


def _words(text: str, names: list[str]) -> list[str]:
    text += "\n" + " ".join(unicodedata.normalize("NFC", text).split())
    return [name for name in names if name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def settings(study: Study, stage: str) -> dict[str, Any]:
    return for_stage(study, stage).model_dump(mode="json", exclude_defaults=True)


def with_candidates(study: AnyStudy, stage: str) -> list[AnyStudy]:
    """The study itself, and then the study with each candidate as the stage's main model."""
    key = FITS[stage]
    return [study, *(study.model_copy(update={key: text}) for text in study.candidate_formulas().get(key, []))]


def shares_treatment_model(main: Study, secondary: Study) -> bool:
    """Folds and imputations depend on the outcome, and so may the rows and their weights, as with `exposure`."""
    if not main.shares_treatment_model or main.has_copies or cross_fitted(secondary, "fit_propensity"):
        return False
    ours, theirs = (settings(study, "fit_propensity") for study in (main, secondary))
    return all(ours.get(key) == theirs.get(key) for key in (ours | theirs).keys() - _OF_THE_OUTCOME_ALONE)
