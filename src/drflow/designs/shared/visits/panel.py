"""Subjects by visits: the wide and the long layout, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.formulas.formula import explained
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import first_rows, wide_reader
from drflow.data.selection import Selection
from drflow.data.study import limits
from drflow.data.tables.columns import Column, as_category, is_missing, label, pick
from drflow.data.tables.table import Table
from drflow.designs.shared.visits.keys import OutcomeVisit, Repeated
from drflow.errors import InputError, count, listing
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array


@dataclass(frozen=True)
class Panel:
    table: Table
    study: Repeated
    # The table's rows: (subjects,) if wide, and (times, subjects) with -1 for an absent row if long.
    rows: Array

    @classmethod
    def arrange(cls, kept: Selection, study: Repeated) -> "Panel":
        if study.id is None or study.time is None:
            return cls(kept.table, study, kept.rows)
        ids = as_category(roles.complete(kept.read, "id", study.id))
        times = kept.table.in_time_order(roles.complete(kept.read, "time", study.time))
        if len(times.categories) > limits.VISITS:
            raise InputError(
                f"The column {study.time!r} has {len(times.categories):,} values, more than the limit of "
                f"{limits.VISITS} visits. Give the planned visit, not the date on which it took place."
            )
        cells = times.codes.astype(int) * len(ids.categories) + ids.codes
        if len(repeated := np.flatnonzero(pd.Index(cells).duplicated())):
            raise InputError(
                f"Long data need one row for each {study.id} and {study.time}, but {count(len(repeated), 'row')} "
                f"repeat a pair: {listing(f'{ids[row]} at {times[row]}' for row in repeated[:5])}. Keep one of each."
            )
        rows = np.full(len(times.categories) * len(ids.categories), -1)
        rows[cells] = kept.rows
        return cls(kept.table, study, rows.reshape(len(times.categories), -1))

    @property
    def long(self) -> bool:
        return self.rows.ndim > 1

    @property
    def size(self) -> int:
        return self.rows.shape[-1]

    @property
    def outcome(self) -> str:
        """The column of the last outcome."""
        return self.study.roles().outcomes[-1]

    @cached_property
    def first_rows(self) -> Array:
        return first_rows(self.rows)

    @cached_property
    def labels(self) -> list[str | float]:
        """Each visit's column, or its time."""
        if self.study.time is None:
            return [*self.study.visit_columns()]
        times = pick(self.table[self.study.time], self.rows.max(axis=1))
        if isinstance(times, pd.Categorical):
            return list(times)
        return times.astype(int).tolist() if (times % 1 == 0).all() else times.tolist()

    @cached_property
    def sampling(self) -> SamplingDesign:
        """The subjects' weights and counts. Once those are expanded, a subject's rows repeat."""
        sampling_weights = roles.case_weight(self.fixed, "weights", self.study.weights)
        counts = roles.case_weight(self.fixed, "counts", self.study.counts)
        expanded = counts is not None and not pd.Index(self.first_rows).is_unique
        return SamplingDesign(self.size, sampling_weights, None if expanded else counts)

    @cached_property
    def followed(self) -> list[Array]:
        """In long data, who has a row at each time or later."""
        return list(np.logical_or.accumulate(self.rows[::-1] >= 0)[::-1])

    def view(self, visit: int, included: Array | None = None, *, present: bool = False) -> Rows:
        """Some subjects, or all, as a model at one visit sees them."""
        included = np.ones(self.size, dtype=bool) if included is None else included
        return Rows(self.reader(visit, present=present), included, self.sampling)

    def keeping(self, subjects: Array) -> "Panel":
        return replace(self, rows=self.rows[..., subjects])

    def named(self, subjects: Array) -> str:
        """A count and some examples, for a message."""
        return count(subjects.sum(), "subject" if self.study.counts is None else "row") + self.examples(subjects)

    def examples(self, subjects: Array) -> str:
        rows = self.first_rows[subjects][:5]
        if self.study.id is None:
            return f" (rows {', '.join(map(str, rows + 1))} of the data)"
        return f" ({self.study.id} {listing(map(label, pick(self.table[self.study.id], rows)))})"

    def role(self, visit: int, seen_from: int) -> Reference:
        """How a formula at one visit refers to the outcome, or the treatment, of another."""
        if self.long:
            return Reference(self.study.visit_columns()[0], lag=seen_from - visit)
        return Reference(str(self.labels[visit]))

    def visit_of(self, reference: Reference, seen_from: int) -> int | None:
        """The reverse of `role`."""
        if not self.long:
            return self.labels.index(reference.name) if reference.name in self.labels else None
        return reference.visit(seen_from) if reference.name == self.study.visit_columns()[0] else None

    def at(self, name: str, visit: int) -> Column:
        return pick(self.table[name], self.rows[visit] if self.long else self.rows)

    def role_columns(self) -> list[Column]:
        with explained(repr(self.study.role)):
            return [self.at(self.role(visit, visit).name, visit) for visit in range(len(self.labels))]

    @cached_property
    def recorded(self) -> list[Array]:
        """At each visit, who has its outcome, or its treatment."""
        return [~is_missing(column) for column in self.role_columns()]

    def time_at(self, visit: int) -> Column:
        if self.study.time is not None:
            times = pick(self.table[self.study.time], np.full(self.size, self.rows[visit].max()))
            return times.set_categories(self.labels) if isinstance(times, pd.Categorical) else times
        keys = self.study.listed_visits()[visit]
        stated = keys.time if isinstance(keys, OutcomeVisit) else None
        return np.full(self.size, visit + 1.0 if stated is None else stated)

    def varying(self, name: str) -> Array:
        """The subjects who have more than one value of a column."""
        if name not in self._varying:
            self._varying[name] = self._changes(self.table[name])
        return self._varying[name]

    @cached_property
    def _varying(self) -> dict[str, Array]:
        return {}

    def _changes(self, column: Column) -> Array:
        numbers = np.where(is_missing(column), np.nan, column.codes) if isinstance(column, pd.Categorical) else column
        values = np.where(self.rows >= 0, numbers[self.rows], np.nan)
        return np.fmax.reduce(values) > np.fmin.reduce(values)

    def fixed(self, name: str) -> Column:
        """A column with one value for each subject."""
        if self.long and (varying := self.varying(name)).any():
            raise InputError(
                f"{name!r} must not change within a subject here, but it does for {self.named(varying)}. Correct "
                f"the data; or, in a formula, write lag({name}) or baseline({name}), as its present value would be "
                "the future."
            )
        return pick(self.table[name], self.first_rows)

    def reader(self, visit: int, *, present: bool = False) -> Callable[[Reference], Column]:
        """The columns as a model at one visit sees them. With `present`, this visit's own values are known."""
        if not self.long:
            return wide_reader(self.table, self.rows)

        def read(reference: Reference) -> Column:
            when = reference.visit(visit)
            if reference.name == self.study.time:
                return self.time_at(when)
            if not reference.is_shifted and not present:
                return self.fixed(reference.name)
            column = self.at(reference.name, when)
            is_covariate = self.visit_of(reference, visit) is None
            if is_covariate and is_missing(column).any() and not self.varying(reference.name).any():
                # A baseline column may be filled in on a subject's first row only.
                return pick(self.table[reference.name], np.where(is_missing(column), self.first_rows, self.rows[when]))
            return column

        return cache(read)
