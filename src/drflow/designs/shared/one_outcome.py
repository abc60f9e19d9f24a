"""What the designs with one row and one outcome for each subject share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from drflow.data import roles
from drflow.data.formulas.formula import explained
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.study.schema import OneStep, Study
from drflow.data.tables.table import Table
from drflow.errors import InputError, count
from drflow.models.specification import Specification, checked_formula

Keys = TypeVar("Keys", bound=Study)
Specify = Callable[[Table, Keys], Sequence[Specification]]


def outcome_sample(table: Table, study: Keys, specifications: Specify[Keys]) -> Sample:
    (outcome,), kept = study.roles().outcomes, Selection(table, study)
    with explained("'outcome'"):
        table.require(outcome)
    if study.missing_covariates == "drop":
        formulas = [model.formula for model in specifications(table, study)]
        for texts in study.candidate_formulas().values():
            formulas += [checked_formula(table, text, "'candidates'", {}) for text in texts]
        kept.drop_incomplete(formulas, spared=study.roles().exposures)
    if isinstance(study, OneStep) and study.exposure is not None:
        return _rates(kept, outcome, study.exposure)
    return kept.sample(kept.rows, kept.read, [kept.read(outcome)], [outcome])


def _rates(kept: Selection, outcome: str, exposure: str) -> Sample:
    """A Poisson regression with the offset log t is that of y / t with the weights t. So every estimator serves."""
    time = roles.case_weight(kept.read, "exposure", exposure)
    assert time is not None
    if events := int(((time == 0) & (roles.as_numbers(kept.read(outcome), outcome) > 0)).sum()):
        raise InputError(f"{outcome!r} has events in {count(events, 'row')} where {exposure!r} is 0. Correct them.")
    kept.exclude(time == 0, f"{exposure} is 0")
    sample = kept.sample(kept.rows, kept.read, [kept.read(outcome)], [outcome])
    time, weights = roles.as_numbers(kept.read(exposure), exposure), sample.sampling.sampling_weights
    sampling = replace(sample.sampling, sampling_weights=time if weights is None else weights * time)
    return replace(sample, outcomes=[sample.outcomes[0] / time], sampling=sampling, exposure=time)


def on_everyone(specifications: Specify[Keys]) -> Callable[[Table, Sample, Keys], list[tuple[Specification, Rows]]]:
    """A design's `working_models`, if each is evaluated on all the subjects."""
    return lambda table, sample, study: [(model, sample.view(table)) for model in specifications(table, study)]
