"""What the designs with one row and one outcome for each subject share."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from drflow.data.formulas.formula import explained
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.study.schema import Study
from drflow.data.tables.table import Table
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
    return kept.sample(kept.rows, kept.read, [kept.read(outcome)], [outcome])


def on_everyone(specifications: Specify[Keys]) -> Callable[[Table, Sample, Keys], list[tuple[Specification, Rows]]]:
    """A design's `working_models`, if each is evaluated on all the subjects."""
    return lambda table, sample, study: [(model, sample.view(table)) for model in specifications(table, study)]
