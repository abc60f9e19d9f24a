"""Subjects as arrays of numbers, and the way from those to a design matrix and back to a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.study.schema import Roles
from drflow.data.tables.columns import Column, pick
from drflow.data.tables.table import Table
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array

# A column; and its visit, if it changes in long data.
Variable = tuple[str, int | None]
# Each variable's value for each subject: a category's code, and NaN where it is missing.
Values = dict[Variable, Array]


@dataclass(frozen=True)
class Layout:
    """Where the variables stand in the real table."""

    table: Table
    sample: Sample
    roles: Roles

    @property
    def long(self) -> bool:
        return self.sample.rows.ndim > 1

    def variable(self, reference: Reference, seen_from: int = 0) -> Variable:
        name = reference.name
        if not self.long:
            return name, None
        cells = self._cells(name)
        changes = (
            name in (*self.roles.outcomes, self.roles.time) or (np.fmax.reduce(cells) > np.fmin.reduce(cells)).any()
        )
        return name, reference.visit(seen_from) if changes else None

    def outcome(self, visit: int) -> Variable:
        return (self.roles.outcomes[0], visit) if self.long else (self.roles.outcomes[visit], None)

    def values(self, variable: Variable) -> Array:
        name, visit = variable
        cells = self._cells(name)
        if visit is None:
            return np.fmax.reduce(cells)
        return np.full(cells.shape[1], np.fmax.reduce(cells[visit])) if name == self.roles.time else cells[visit]

    def _cells(self, name: str) -> Array:
        column, rows = self.table[name], np.atleast_2d(self.sample.rows)
        numbers = np.where(column.isna(), np.nan, column.codes) if isinstance(column, pd.Categorical) else column
        return np.where(rows >= 0, numbers[rows], np.nan)

    def is_category(self, name: str) -> bool:
        return isinstance(self.table[name], pd.Categorical)

    def column(self, name: str, numbers: Array) -> Column:
        if isinstance(real := self.table[name], pd.Categorical):
            return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), dtype=real.dtype)
        return numbers

    def frame(self, values: Values) -> pd.DataFrame:
        """Some subjects, laid out as the real table is."""
        size, visits = _size(values), range(len(self.sample.rows) if self.long else 1)
        blank, columns = np.full(size, np.nan), {}
        for name in dict.fromkeys(name for name, _ in values):
            by_visit = [values.get((name, visit), values.get((name, None), blank)) for visit in visits]
            columns[name] = self.column(name, np.concatenate(by_visit))
        if self.roles.id:
            columns[self.roles.id] = np.tile(np.arange(size), len(visits))
        if self.roles.time:
            columns[self.roles.time] = pick(self._times, np.repeat(visits, size))
        return pd.DataFrame(columns)

    @cached_property
    def _times(self) -> Column:
        times = pick(self.table[str(self.roles.time)], self.sample.rows.max(axis=1))
        return times.set_categories(list(times), ordered=True) if isinstance(times, pd.Categorical) else times


def _size(values: Values) -> int:
    return len(next(iter(values.values())))


@dataclass(frozen=True)
class Input:
    """A variable as a model of the world sees it: held to the values that the real subjects had, with gaps filled."""

    variable: Variable
    support: Array
    is_discrete: bool
    is_coded: bool  # some formula makes a category of it
    fill: float
    has_gaps: bool

    @classmethod
    def of(cls, variable: Variable, real: Array, is_discrete: bool, is_coded: bool) -> "Input":
        known = np.nan_to_num(real) if np.isnan(real).all() else real[~np.isnan(real)]
        return cls(variable, np.unique(known), is_discrete, is_coded, float(known.mean()), bool(np.isnan(real).any()))

    def held(self, values: Array) -> Array:
        values = np.where(np.isnan(values), self.fill, values)
        if self.is_discrete or self.is_coded:
            return self.support[np.searchsorted((self.support[1:] + self.support[:-1]) / 2, values)]
        return np.clip(values, self.support[0], self.support[-1])


@dataclass(frozen=True)
class Past:
    """What is known before a variable is drawn, by the names that a formula has for it."""

    layout: Layout
    inputs: Mapping[Reference, Input]
    arm: Input | None

    def rows(self, values: Values, weights: Array | None = None) -> Rows:
        def read(reference: Reference) -> Column:
            return self.layout.column(reference.name, values[self.inputs[reference].variable])

        held = {
            reference: self.layout.column(reference.name, each.held(values[each.variable]))
            for reference, each in self.inputs.items()
        }
        return Rows(read, np.ones(_size(values), dtype=bool), SamplingDesign(_size(values), counts=weights), held)

    def arms(self, values: Values) -> Array:
        """Their indicators; or without arms, a constant."""
        if self.arm is None:
            return np.ones((_size(values), 1))
        return 1.0 * (self.arm.held(values[self.arm.variable])[:, None] == self.arm.support)


def among(values: Values, subjects: Array | Sequence[int]) -> Values:
    return {variable: each[subjects] for variable, each in values.items()}
