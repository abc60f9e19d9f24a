"""The tables that a study analyses: the one that was read with its derived columns, or each imputed copy of it."""

from collections.abc import Iterator, Sequence

from drflow.data.copies import ORIGINAL, beside_original, rows_by_copy
from drflow.data.derived import with_derived
from drflow.data.formulas.formula import Formula, parse_formula
from drflow.data.sample import Sample
from drflow.data.study.branches import Branch
from drflow.data.study.schema import Study
from drflow.data.study.scopes import for_stage, used_columns
from drflow.data.subgroups import subgroups
from drflow.data.tables.table import Table
from drflow.inference.solvers import Array
from drflow.models.imputation.filling import imputed
from drflow.pipeline.design import Design
from drflow.pipeline.stages import prepare


def number_of(read: Table, study: Study) -> int:
    """The imputed copies, or else the one table."""
    if study.imputed is not None:
        return len(rows_by_copy(read, study.imputed).keys() - {ORIGINAL})
    return study.imputations if study.has_copies else 1


def opened(read: Table, study: Study, copy: int = 0) -> Table:
    """With the derived columns, and of stacked copies just one. Any imputing is still to be done."""
    if study.imputed is None:
        return with_derived(read, study)
    rows = rows_by_copy(read, study.imputed)
    original = rows.pop(ORIGINAL, None)
    table = with_derived(read.take(list(rows.values())[copy]), study)
    if original is None:
        return table
    names = used_columns(for_stage(study, "estimate").model_copy(update={"imputed": None}), table.names)
    return beside_original(table, with_derived(read.take(original), study), names)


def completed(design: Design, read: Table, study: Study, copy: int = 0) -> tuple[Table, Sample]:
    """Who is analysed is settled before anything is imputed."""
    table = opened(read, study, copy)
    sample = prepare(design, table, study)
    if study.missing_covariates == "impute":
        formulas = list(_formulas(design, table, sample, study))
        coded = {name for formula, _ in formulas for factor in formula.factors if (name := factor.coded_column)}
        table = imputed(table, sample, _covariates(formulas, table, study), coded, study, copy)
    return table, sample


def subgroups_of(read: Table, study: Study) -> list[Branch]:
    return list(subgroups(opened(read, study), study)) if study.subgroups else []


def _formulas(design: Design, table: Table, sample: Sample, study: Study) -> Iterator[tuple[Formula, Array]]:
    """Each with the subjects for whom it is evaluated."""
    for model, rows in design.stages.working_models(table, sample, study):
        yield model.formula, rows.included
    candidates = [text for texts in study.candidate_formulas().values() for text in texts]
    for text in filter(None, [study.target_model, *candidates]):
        yield parse_formula(text), sample.everyone


def _covariates(formulas: Sequence[tuple[Formula, Array]], table: Table, study: Study) -> dict[str, Array]:
    """Each column that a model uses, with the subjects for whom it does."""
    roles, needed = study.roles(), dict[str, Array]()
    for formula, subjects in formulas:
        for name in (used.name for used in formula.references):
            if name in table.names and name not in (*roles.columns, roles.id, roles.time):
                needed[name] = needed.get(name, False) | subjects
    return dict(sorted(needed.items()))
