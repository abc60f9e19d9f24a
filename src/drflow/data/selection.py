"""Which rows are analysed. Every exclusion is counted."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import Formula, explained, minding_odd_names, spelled
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Sample, wide_reader
from drflow.data.sampling import lenient, sampling_design
from drflow.data.study.schema import Study
from drflow.data.tables.columns import Column, is_missing, pick
from drflow.data.tables.table import Table
from drflow.errors import InputError, count, listing
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, INFO, Note
from drflow.results.results import Tally

_OUTSIDE = "'subset' is false"


class Selection:
    """The table's rows that pass `subset` and have some weight."""

    def __init__(self, table: Table, study: Study) -> None:
        if not table.size:
            raise InputError("The data have no rows. Check the file.")
        self.table, self.study = table, study
        self.rows = np.arange(table.size)
        self.flow = [Tally("Rows read", table.size, self._subjects(self.rows))]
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
            raise InputError(
                f"No rows are left: in all of them, {reason}.{consequence} Check the study against the data."
            )
        if number := int(unwanted.sum()):
            before, self.rows = self._subjects(self.rows), self.rows[~unwanted]
            subjects = before - self._subjects(self.rows)
            self.flow.append(Tally(f"Excluded: {reason}", number, subjects, reason=reason * (reason != _OUTSIDE)))
            whole = "" if subjects == number else f", and with them {count(subjects, 'subject')}"
            self.notes.append(Note(f"Excluded {count(number, 'row')} where {reason}{whole}.{consequence}", severity))

    def sample(self, rows: Array, read: roles.Read, outcomes: list[Column], names: list[str], *notes: Note) -> Sample:
        """The subjects in these rows of the table, with their outcomes coded. `read` gives one value for each."""
        event = self.table.level_called(self.study.roles().outcomes[0], self.study.event)
        coded = roles.outcomes(outcomes, names, self.study.family, event)
        sampling = sampling_design(self.table, rows, read, self.study)
        said = [*self.notes, *coded.notes, *notes]
        return Sample(rows, sampling, coded.family, coded.values, flow=self.flow, notes=said, event=coded.event)

    def _subjects(self, rows: Array) -> int:
        """How many subjects have any of these rows."""
        if (layout := self.study.roles()).id and layout.time:
            with explained("'id'"):
                ids = pick(self.table[layout.id], rows)
            rows = rows[~pd.Index(ids).duplicated() & ~is_missing(ids)]
        counts = lenient(self.table, "counts", self.study.counts)
        return len(rows) if counts is None else int(counts[rows].sum())

    def _apply_subset(self, text: str) -> None:
        weights, counts = (
            lenient(self.table, "weights", self.study.weights),
            lenient(self.table, "counts", self.study.counts),
        )
        sampling = SamplingDesign(self.table.size, weights, counts)
        with explained("'subset'"), minding_odd_names(text, self.table.names):
            scope = Rows(wide_reader(self.table, self.rows), np.ones(len(self.rows), dtype=bool), sampling)
            condition = Expression(tokenise(text))
            keep = condition.evaluate(scope)
            if not isinstance(keep, np.ndarray) or not (np.isnan(keep) | (keep == 0) | (keep == 1)).all():
                raise InputError("it must be true or false for each row, as in 'age >= 18'.")
        undecided, remedy = np.isnan(keep), ""
        if blanks := [spelled(used) for used in condition.references if not scope.observed(used)[undecided].all()]:
            remedy = (
                f" A blank cell is a missing value: to keep those rows, write 'not observed({blanks[0]}) or' before "
                f"the test of {blanks[0]}; to exclude them, 'observed({blanks[0]}) and'."
            )
        if remedy and not (keep == 1).any():
            raise InputError(f"No rows pass 'subset', which is undecided in {count(undecided.sum(), 'row')}.{remedy}")
        self.exclude(undecided, "a missing value leaves 'subset' undecided", CAUTION, remedy)
        self.exclude(keep[~undecided] == 0, _OUTSIDE)

    def drop_incomplete(self, formulas: Iterable[Formula], spared: Iterable[str]) -> None:
        """For `missing_covariates: drop`."""
        names = {reference.name for formula in formulas for reference in formula.references} - set(spared)
        gaps = {name: gap for name in sorted(names) if (gap := is_missing(self.read(name))).any()}
        if gaps:
            self.exclude(np.any(list(gaps.values()), axis=0), f"{listing(gaps)} is missing", CAUTION, COMPLETE_CASES)
            self.flow[-1] = replace(self.flow[-1], incomplete=True)


COMPLETE_CASES = (
    " The results describe those who remain, unless the covariates are missing completely at random. Prefer "
    "'missing_covariates: impute'."
)
