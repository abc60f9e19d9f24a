"""`derive`: new columns from expressions. Each is computed when it is first used."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import explained, minding_odd_names, spelled
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sampling import lenient
from drflow.data.study.schema import Study
from drflow.data.tables.columns import Column, is_missing
from drflow.data.tables.table import Table
from drflow.errors import InputError, count
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, Note


def with_derived(table: Table, study: Study) -> Table:
    for name, text in (study.derive or {}).items():
        with explained(f"{name!r} under 'derive'"), minding_odd_names(text, table.names):
            if name in table.names:
                raise InputError("the data have a column of that name. Give the new one another.")
            expression = Expression(tokenise(text))
            if expression.basis:
                raise InputError("a spline or a polynomial has several columns. Write it in the formulas.")
            for reference in expression.references:
                table.require(reference.name)
                if reference.is_shifted:
                    raise InputError(f"it sees one row at a time. Write {spelled(reference)} in the formulas.")
        table = table.with_columns({name: cache(partial(_values, name, expression, _Rows(table, study)))})
    return table


def _values(name: str, expression: Expression, rows: "_Rows") -> Column:
    with explained(f"{name!r} under 'derive'"):
        values = expression.evaluate(rows)
    if isinstance(values, np.ndarray):
        known = np.all([np.ones(rows.size, dtype=bool), *map(rows.observed, expression.references)], axis=0)
        if undefined := int((np.isinf(values) | (np.isnan(values) & known)).sum()):
            text = f"The derived column {name!r} is infinite or undefined in {count(undefined, 'row')}"
            rows.table.remark(name, Note(f"{text}, and counts as missing there. Check its expression.", CAUTION))
            return np.where(np.isinf(values), np.nan, values)
    return values


@dataclass(frozen=True)
class _Rows:
    """All those of the table."""

    table: Table
    study: Study

    @property
    def size(self) -> int:
        return self.table.size

    @property
    def frequencies(self) -> Array | None:
        stated = (("weights", self.study.weights), ("counts", self.study.counts))
        weights, counts = (lenient(self.table, key, name) for key, name in stated)
        return SamplingDesign(self.size, weights, counts).frequencies()

    def value(self, reference: Reference) -> Column:
        return self.table[reference.name]

    def observed(self, reference: Reference) -> Array:
        return ~is_missing(self.value(reference))
