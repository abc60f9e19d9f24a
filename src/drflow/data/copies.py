"""`imputed`: a table that stacks the copies of an imputation that was made elsewhere."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import explained
from drflow.data.study import limits
from drflow.data.tables.columns import as_category, is_missing
from drflow.data.tables.table import Table
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array

ORIGINAL = "0"


def rows_by_copy(table: Table, name: str) -> dict[str, Array]:
    """The original too, if it is there."""
    copies = as_category(roles.complete(table.__getitem__, "imputed", name))
    rows = {level: np.flatnonzero(copies.codes == code) for code, level in enumerate(copies.categories)}
    # pandas and R turn SPSS's label for 0, "Original data", into a level.
    if len(texts := [level for level in rows if not level.isdigit()]) == 1 and ORIGINAL not in rows and "1" in rows:
        rows[ORIGINAL] = rows.pop(texts[0])
    with explained("'imputed'"):
        if not 2 <= (number := len(rows.keys() - {ORIGINAL})) <= limits.IMPUTATIONS:
            raise InputError(
                f"{name!r} numbers {count(number, 'copy', 'copies')} besides the original, and 2 to "
                f"{limits.IMPUTATIONS} are needed. Check the column."
            )
        if len(sizes := dict.fromkeys(map(len, rows.values()))) > 1:
            raise InputError(
                f"the copies differ in size ({listing(sizes)} rows). Each must hold every row: in Stata, run "
                "'mi convert flong' before you save."
            )
    return rows


def beside_original(copy: Table, original: Table, names: Iterable[str]) -> Table:
    """The copy, knowing which of its values were imputed, if the two have their rows in the same order."""
    before = {name: original[name] for name in names}
    for name, column in before.items():
        known = ~is_missing(column)
        if (np.asarray(column, dtype=object)[known] != np.asarray(copy[name], dtype=object)[known]).any():
            return copy
    filled = {name: column for name, column in before.items() if (is_missing(column) & ~is_missing(copy[name])).any()}
    return replace(copy, before_imputation=filled)
