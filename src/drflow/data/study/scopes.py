"""Which of a study's keys each stage may see. They are all that its cache key holds of the study.

Python and the workflow both hand a stage only those keys, so a cached result cannot depend on any other.
"""

from typing import Any, TypeVar

from drflow.data.study.models import Learner
from drflow.data.study.schema import Study

AnyStudy = TypeVar("AnyStudy", bound=Study)

# The first of each stage's models is its main one.
MODELS = {
    "fit_propensity": ("propensity_model", "response_model", "odds_ratio_model"),
    "fit_outcome": ("outcome_model", "shadow_model", "imputation_model"),
}
_ALL_MODELS = {key for keys in MODELS.values() for key in keys}
_PRESENTATION = {"title", "data", "level", "bootstrap", "seed", "variants"}
_ESTIMATION = {"estimators", "truncate", "population", "target_model", "gamma", "selection", "export_fitted"}
_CROSS_FITTING = {"seed", "folds", "repeats"}


def learners(study: Study, stage: str) -> list[Learner]:
    """The learners and columns among a stage's working models."""
    holders = [study, *(getattr(study, "visits", None) or [])]
    return [own for each in holders for key in MODELS[stage] if isinstance(own := getattr(each, key, None), Learner)]


def cross_fitted(study: Study, stage: str) -> bool:
    return any(each.column is None for each in learners(study, stage))


def expands_counts(study: Study) -> bool:
    """A fold holds out subjects, and not the whole row that stands for them."""
    return study.counts is not None and any(cross_fitted(study, stage) for stage in MODELS)


def _hidden_from(stage: str, study: Study) -> set[str]:
    unused = _PRESENTATION | _ESTIMATION | _CROSS_FITTING
    if stage == "prepare":
        # Which rows are dropped depends on every column that a model uses, and whether they are expanded on its kind.
        if study.missing_covariates == "drop" or expands_counts(study):
            return unused - {"target_model"}
        return unused | _ALL_MODELS | {"candidates", "covariates", "missing_covariates", "share_coefficients"}
    if stage not in MODELS:
        return _PRESENTATION
    hidden = unused | {"candidates"} | _ALL_MODELS - set(MODELS[stage])
    if isinstance(getattr(study, MODELS[stage][0]), str) and not learners(study, stage):
        hidden.add("covariates")
    if stage == "fit_outcome" and study.design == "longitudinal_treatment":
        # Which regressions there are depends on which regimes the target is about.
        hidden.remove("target_model")
    return hidden - _CROSS_FITTING if cross_fitted(study, stage) else hidden


def for_stage(study: AnyStudy, stage: str) -> AnyStudy:
    """The study with every key that the stage must not depend on at its default."""
    hidden = _hidden_from(stage, study)

    def defaults(keys: Any) -> dict[str, Any]:
        return {key: field.default for key, field in type(keys).model_fields.items() if key in hidden}

    changes = defaults(study)
    if visits := getattr(study, "visits", None):
        changes["visits"] = [visit.model_copy(update=defaults(visit)) for visit in visits]
    return study.model_copy(update=changes)


def settings(study: Study, stage: str) -> dict[str, Any]:
    return for_stage(study, stage).model_dump(mode="json", exclude_defaults=True)


def with_candidates(study: AnyStudy, stage: str) -> list[AnyStudy]:
    """The study itself, and then the study with each candidate as the stage's main model."""
    key, candidates = MODELS[stage][0], getattr(study, "candidates", None)
    return [study, *(study.model_copy(update={key: text}) for text in (getattr(candidates, key) if candidates else []))]
