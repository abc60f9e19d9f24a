"""The keys of a study whose working models have some more terms."""

from collections.abc import Sequence
from typing import Any

from drflow.data.formulas.formula import spelled, sum_of
from drflow.data.rows import Rows
from drflow.data.study.schema import Study
from drflow.data.study.trial import is_randomized
from drflow.diagnostics.second_opinion.omitted import Omitted
from drflow.models.specification import Specification


def with_terms(terms: Sequence[Omitted], models: Sequence[tuple[Specification, Rows]], study: Study) -> dict[str, Any]:
    """A visit's models get the terms whose covariates they know. One formula for all visits is that of the last."""
    by_visit: dict[str | None, list[Specification]] = {}
    # A trial's treatment follows its allocation, which no term can improve on.
    allocated = is_randomized(study) and study.roles().treatments and study.propensity_model is None
    for model, _ in models:
        if not (allocated and model.name.key == "propensity_model"):
            by_visit.setdefault(model.name.visit, []).append(model)
    changes = [_at_visit(terms, specifications) for specifications in by_visit.values()]
    if not terms or not study.listed_visits():
        return changes[-1] if terms else {}
    stated = [visit.model_dump(mode="json", exclude_unset=True) for visit in study.listed_visits()]
    return {"visits": [keys | changed for keys, changed in zip(stated, changes, strict=True)]}


def _at_visit(terms: Sequence[Omitted], models: Sequence[Specification]) -> dict[str, str]:
    used = [spelled(reference) for model in models for reference in model.formula.references]
    known = [term for term in terms if set(term.covariates) <= {*used, *(f"C({name})" for name in used)}]
    changes = {}
    for model in models:
        is_outcome = model.name.key == "outcome_model"
        added = [term.term for term in known if is_outcome or not term.has_treatment]
        if added and model.learner is None and (is_outcome or model.name.key == "propensity_model"):
            changes[model.name.key] = str(model.formula + sum_of(added))
    return changes
