"""What the data and the formulas alone show to be amiss. Nothing here needs a fit, so `drflow check` says it too."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import Formula, spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Roles, Study
from drflow.data.tables.table import Table
from drflow.diagnostics.balance import raw_covariates
from drflow.diagnostics.leaks import outcome_leaks, treatment_leaks
from drflow.diagnostics.repeats import named_like_an_identifier, repeated_units
from drflow.diagnostics.scarcity import scarcity_notes
from drflow.inference.solvers import Array
from drflow.models.specification import Specification
from drflow.results.notes import CAUTION, Note

# Enough of a large table to show that its subjects repeat.
_LOOKED_AT = 50_000


def data_warnings(
    table: Table, sample: Sample, study: Study, models: Sequence[tuple[Specification, Rows]]
) -> list[Note]:
    formulas, roles = [specification.formula for specification, _ in models], study.roles()
    outcome = sample.outcomes[-1]
    # Over visits, the last models know the most.
    last = formulas[-2:] if sample.visits else formulas
    covariates = raw_covariates(
        models[-1][1], [model.without(lambda used: used.name in roles.columns) for model in last]
    )
    notes = [*_labelled_numbers(table, formulas), *_no_earlier_outcome(sample, roles, formulas)]
    notes += scarcity_notes(sample.groups(""), outcome, sample.family, sample.sampling)
    notes += outcome_leaks(covariates, outcome, sample.sampling.subjects)
    treatment, arms = (sample.arms.codes, sample.arms.described) if sample.arms else (sample.dose, [])
    if roles.treatments and treatment is not None:
        notes += treatment_leaks(covariates, treatment, roles.treatments[0], arms, sample.sampling.subjects)
    if sample.rows.ndim == 1 and study.cluster is None and study.counts is None:
        used = {
            *roles.columns,
            study.weights,
            *(reference.name for formula in formulas for reference in formula.references),
        }
        notes += _repeated_subjects(table, sample, used, covariates)
    return notes


def _repeated_subjects(table: Table, sample: Sample, used: set[str | None], covariates: dict[str, Array]) -> list[Note]:
    unused = [(at, name) for at, name in enumerate(table.names) if name not in used]
    rows, covariates = sample.rows[:_LOOKED_AT], {name: values[:_LOOKED_AT] for name, values in covariates.items()}
    for at, name in sorted(unused, key=lambda column: not named_like_an_identifier(column[1])):
        column = table.load(at)
        if pd.api.types.is_float_dtype(column) and not named_like_an_identifier(name) and (column[:20] % 1 > 0).any():
            continue
        try:
            note = repeated_units(name, column.take(rows), covariates)
        except TypeError:  # lists, or other objects that identify nothing
            continue
        if note is not None:
            return [note]
    return []


def _no_earlier_outcome(sample: Sample, roles: Roles, formulas: list[Formula]) -> Iterator[Note]:
    used = {reference.name for formula in formulas for reference in formula.references}
    if len(sample.outcomes) > 1 and used.isdisjoint(roles.outcomes):
        example = spelled(Reference(roles.outcomes[0], lag=1 if roles.time else 0))
        text = "No working model uses an earlier outcome, so missing a visit is taken not to depend on those."
        yield Note(f"{text} That is rarely so: add terms such as {example}.", CAUTION)


def _labelled_numbers(table: Table, formulas: list[Formula]) -> Iterator[Note]:
    for name in dict.fromkeys(factor.label for formula in formulas for factor in formula.factors):
        if len(codes := table.reading.value_labels.get(name, {})) > 2 and isinstance(column := table[name], np.ndarray):
            values = np.unique(column[~np.isnan(column)])
            if 2 < len(values) <= len(codes):
                text = f"The file labels each value of {name!r}, but the models take it as a number."
                yield Note(
                    f"{text} If it is a category, write C({name}) or list it in 'categorical' under 'data'.", CAUTION
                )
