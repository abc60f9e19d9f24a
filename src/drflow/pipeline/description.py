"""The data as they were read: what was excluded, what is missing, and the covariates in each arm."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from drflow.data.formulas.formula import Formula
from drflow.data.sample import Sample
from drflow.data.study.schema import Roles, Study
from drflow.data.study.trial import is_randomized
from drflow.data.tables.columns import is_missing
from drflow.data.tables.table import Table
from drflow.diagnostics.balance import covariates_of
from drflow.diagnostics.imputed_values import imputed_values
from drflow.inference.solvers import Array
from drflow.pipeline.characteristics import baseline, outcomes
from drflow.pipeline.design import Design
from drflow.pipeline.warnings import standardising
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable

_COLUMNS = ["column", "label", "values", "missing", "missing_share"]
_CODING = ["meaning", "column", "level", "label"]


def about_the_table(design: Design, table: Table, sample: Sample, study: Study) -> Diagnostics:
    observed_only = table.with_columns({name: column.copy for name, column in table.before_imputation.items()})
    models, roles = design.stages.working_models(observed_only, sample, study), study.roles()
    formulas = [specification.formula for specification, _ in models]
    left_out = roles.columns if roles.treatments or sample.arms else ()
    labels, groups = table.reading.value_labels, _groups(table, sample, roles)
    covariates = covariates_of(models[0][1], formulas[:2], left_out, labels)
    decisions = [{"decision": text} for text in table.reading.decisions + table.reading.warnings]
    tables: dict[str, Any] = {
        "sample": ResultTable([vars(tally) for tally in sample.tallies], ["step", "number", "subjects"]),
        "columns": ResultTable(list(_columns(table, sample, roles, formulas)), _COLUMNS),
        "baseline": baseline(covariates, groups, sample, labels),
        **outcomes(groups if roles.exposures else groups[:1], sample),
        "groups": pd.DataFrame(
            [(name, int(sample.sampling.subjects @ rows)) for name, rows in groups], columns=["group", "subjects"]
        ),
        "coding": ResultTable(list(_coding(table, sample, roles)), _CODING, text=_CODING),
        "reading": ResultTable(decisions, ["decision"], ["decision"]),
    }
    if is_randomized(study):
        names = [{"covariate": used.name} for used in standardising(models, roles).references]
        tables["standardisation"] = ResultTable(names, ["covariate"], ["covariate"])
    if len(sample.outcomes) > 1:
        observed = [int(sample.sampling.subjects[rows].sum()) for rows in sample.observed]
        shares = [1 - number / sample.sampling.subjects.sum() for number in observed]
        tables["visits"] = pd.DataFrame({"visit": sample.visits, "outcomes_used": observed, "missing_share": shares})
    return Diagnostics(tables, [*sample.notes, *table.notes]) + imputed_values(table, sample.rows)


def _columns(table: Table, sample: Sample, roles: Roles, formulas: list[Formula]) -> Iterator[dict[str, Any]]:
    rows, reading = sample.rows[sample.rows >= 0], table.reading
    for name in dict.fromkeys([*roles.columns, *(used.name for formula in formulas for used in formula.references)]):
        # In long data, a visit without a row lacks its outcome too.
        absent = (sample.rows.size - len(rows)) * (name in roles.outcomes and len(sample.outcomes) > 1)
        gaps = int(is_missing(table.before_imputation.get(name, table[name]))[rows].sum()) + absent
        values = "; ".join(f"{code} = {text}" for code, text in list(reading.value_labels.get(name, {}).items())[:20])
        cells = [name, reading.labels.get(name), values or None, gaps, gaps / (len(rows) + absent)]
        yield dict(zip(_COLUMNS, cells, strict=True))


def _coding(table: Table, sample: Sample, roles: Roles) -> Iterator[dict[str, Any]]:
    """What the levels in the results stand for."""
    levels = [("event", roles.outcomes[-1], sample.event)] if sample.event else []
    levels += [("arm", sample.arms.column, level) for level in sample.arms.labels] if sample.arms else []
    for meaning, level in zip(("untreated", "treated"), sample.treatment_levels, strict=False):
        levels.append((meaning, roles.treatments[-1], level))
    for meaning, column, level in levels:
        yield {"meaning": meaning, "column": column, "level": level, "label": table.label_of(column, level)}


def _groups(table: Table, sample: Sample, roles: Roles) -> list[tuple[str, Array]]:
    """Everyone, and then each arm; without arms, those with and without the value that is partly missing."""
    observed, what = sample.observed[-1], "last outcome" if len(sample.visits) > 1 else "outcome"
    if roles.incomplete:
        observed, what = ~is_missing(sample.reader(table)(roles.incomplete)), roles.incomplete
    groups = sample.groups("") if sample.arms else [(f"{what} observed", observed), (f"{what} missing", ~observed)]
    if sample.treated_visits is not None:
        groups = [("never treated", sample.treated_visits == 0), ("treated at some visit", sample.treated_visits > 0)]
    return [("all", sample.everyone), *((label, rows) for label, rows in groups if rows.any() and not rows.all())]
