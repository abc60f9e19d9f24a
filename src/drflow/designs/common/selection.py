"""Which rows are analysed. Every exclusion is counted."""

from collections.abc import Iterable

import numpy as np

from drflow.designs.common import roles
from drflow.designs.common.sample import wide_reader
from drflow.errors import InputError, count, listing
from drflow.formulas.expression import Expression
from drflow.formulas.formula import Formula, explained, minding_odd_names
from drflow.formulas.tokens import tokenise
from drflow.formulas.vocabulary import Reference
from drflow.notes import CAUTION, INFO, Note
from drflow.nuisance.matrix import Rows
from drflow.numerics import Array
from drflow.study.schema import Study
from drflow.tables.columns import Column, is_missing
from drflow.tables.table import Table


class Selection:
    """The table's rows that pass `subset` and have some weight."""

    def __init__(self, table: Table, study: Study) -> None:
        if not table.size:
            raise InputError("The data have no rows. Check the file.")
        self.table = table
        self.rows = np.arange(table.size)
        self.flow = [("Rows read", table.size)]
        self.notes: list[Note] = []
        if study.subset is not None:
            self._apply_subset(study.subset)
        for key, name in (("weights", study.weights), ("counts", study.counts)):
            if (values := roles.case_weight(self.read, key, name)) is not None:
                self.exclude(values == 0, f"{name} is 0")

    def read(self, name: str) -> Column:
        return wide_reader(self.table, self.rows)(Reference(name))

    def exclude(self, unwanted: Array, reason: str, severity: int = INFO, consequence: str = "") -> None:
        if unwanted.all():
            raise InputError(f"No rows are left: in all of them, {reason}. Check the study against the data.")
        if number := int(unwanted.sum()):
            self.rows = self.rows[~unwanted]
            self.flow.append((f"Excluded: {reason}", number))
            self.notes.append(Note(f"Excluded {count(number, 'row')} where {reason}.{consequence}", severity))

    def _apply_subset(self, text: str) -> None:
        with explained("'subset'"), minding_odd_names(text, self.table.names):
            scope = Rows(wide_reader(self.table, self.rows), np.ones(len(self.rows), dtype=bool))
            keep = Expression(tokenise(text)).evaluate(scope)
            if not isinstance(keep, np.ndarray) or not (np.isnan(keep) | (keep == 0) | (keep == 1)).all():
                raise InputError("it must be true or false for each row, as in 'age >= 18'.")
        self.exclude(
            np.isnan(keep), "a missing value leaves 'subset' undecided", CAUTION, " Decide it with observed()."
        )
        self.exclude(keep[~np.isnan(keep)] == 0, "'subset' is false")

    def drop_incomplete(self, formulas: Iterable[Formula], spared: Iterable[str]) -> None:
        """For `missing_covariates: drop`."""
        names = {reference.name for formula in formulas for reference in formula.references} - set(spared)
        gaps = {name: gap for name in sorted(names) if (gap := is_missing(self.read(name))).any()}
        if gaps:
            self.exclude(np.any(list(gaps.values()), axis=0), f"{listing(gaps)} is missing", CAUTION, COMPLETE_CASES)


COMPLETE_CASES = (
    " The results describe those who remain, unless the covariates are missing completely at random. Compare them "
    "with 'missing_covariates: indicator'."
)
