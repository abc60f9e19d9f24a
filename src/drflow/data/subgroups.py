"""`subgroups`: a `subset` for each level of a column."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import explained
from drflow.data.formulas.tokens import quote
from drflow.data.selection import Selection
from drflow.data.study import limits
from drflow.data.study.branches import Branch
from drflow.data.study.schema import Study
from drflow.data.tables.columns import as_category
from drflow.data.tables.table import Table
from drflow.errors import InputError, count


def subgroups(table: Table, study: Study) -> Iterator[Branch]:
    kept, layout = Selection(table, study), study.roles()
    for name in dict.fromkeys(study.subgroups or ()):
        with explained("'subgroups'"):
            column = kept.read(name)
            levels = as_category(column)
            if not 2 <= len(levels.categories) <= limits.SUBGROUP_LEVELS:
                raise InputError(
                    f"{name!r} has {count(len(levels.categories), 'level')} in the rows analysed, and 2 to "
                    f"{limits.SUBGROUP_LEVELS} are needed. To group a number, use cut() under 'derive'."
                )
            if layout.id and layout.time:
                by_subject = pd.Series(levels.codes).groupby(as_category(kept.read(layout.id)).codes).nunique()
                if varying := int((by_subject > 1).sum()):
                    raise InputError(
                        f"{name!r} is not the same in all the rows of {count(varying, 'subject')}. Repeat its baseline "
                        "value in every row."
                    )
            for level in levels.categories:
                value = level if isinstance(column, np.ndarray) else _quoted(level)
                condition = f"observed({quote(name)}) and {quote(name)} == {value}"
                subset = condition if study.subset is None else f"({study.subset}) and {condition}"
                changes = {"subset": subset, "second_opinion": False}
                yield Branch("subgroup", name, level, changes, table.label_of(name, level))


def _quoted(level: str) -> str:
    if "'" in level and '"' in level:
        raise InputError(f"the level {level} has both kinds of quotation mark. Rename it.")
    return f'"{level}"' if "'" in level else f"'{level}'"
