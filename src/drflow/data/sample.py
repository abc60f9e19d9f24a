"""The subjects of an analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.study import limits
from drflow.data.tables.columns import Column, pick
from drflow.data.tables.table import Table
from drflow.errors import InputError
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.notes import Note
from drflow.results.results import Tally


@dataclass(frozen=True)
class Levels:
    """A discrete column: each subject's level, by number."""

    column: str
    labels: list[str]
    codes: Array
    reference: int = 0
    # The levels as numbers, if the column holds numbers.
    numbers: list[float] | None = None

    def population(self, name: str) -> int | None:
        """Of two levels, the reference is the untreated one."""
        return {"untreated": self.reference, "treated": 1 - self.reference}.get(name)

    def column_of(self, codes: Array) -> Column:
        if self.numbers is not None:
            return np.array(self.numbers)[codes]
        return pd.Categorical.from_codes(codes, pd.Index(self.labels, dtype=object))

    def constant(self, level: int) -> Column:
        """The column as it would be if everyone had one level."""
        return self.column_of(np.full(len(self.codes), level))

    def reference_first(self, codes: Array) -> Column:
        """A category whose coefficients compare with the reference."""
        order = list(dict.fromkeys([self.labels[self.reference], *self.labels]))
        return pd.Categorical.from_codes(codes, pd.Index(self.labels, dtype=object)).reorder_categories(order)

    @property
    def indicators(self) -> Array:
        """Stored by columns, as numpy is slow along rows this short."""
        return np.eye(len(self.labels)).take(self.codes, axis=1).T

    @property
    def described(self) -> list[str]:
        return [f"{self.column} = {label}" for label in self.labels]


@dataclass(frozen=True)
class Sample:
    # The table's row for each subject. For long data (times, subjects), with -1 where there is none.
    rows: Array
    sampling: SamplingDesign
    family: str
    outcomes: list[Array]  # NaN where missing
    arms: Levels | None = None  # a discrete treatment, or the groups
    dose: Array | None = None  # a continuous treatment
    visits: list[str | float] = field(default_factory=list)
    treated_visits: Array | None = None  # of a treatment that changes: the number of treated visits
    flow: list[Tally] = field(default_factory=list)  # what was read, and excluded
    notes: list[Note] = field(default_factory=list)
    event: str | None = None  # the outcome's level that counts as 1, unless that is 1 itself
    treatment_levels: list[str] = field(default_factory=list)  # of a treatment that changes: untreated, and treated
    # With person-time, the outcome is a rate, and the sampling weights have been multiplied by this.
    exposure: Array | None = None
    # What else describes the outcome, such as its time, for imputing covariates.
    auxiliary: list[Array] = field(default_factory=list)
    times: Array | None = None  # of follow-up, if the outcome says whether that ended in the event

    @property
    def everyone(self) -> Array:
        return np.ones(self.sampling.size, dtype=bool)

    @property
    def observed(self) -> list[Array]:
        return [~np.isnan(outcome) for outcome in self.outcomes]

    @property
    def first_rows(self) -> Array:
        return first_rows(self.rows)

    @property
    def tallies(self) -> list[Tally]:
        """The flow, down to those analysed."""
        step = "Subjects analysed" if self.rows.ndim > 1 else "Analysed"
        return [*self.flow, Tally(step, len(pd.unique(self.first_rows)), int(self.sampling.subjects.sum()))]

    def expanded(self) -> "Sample":
        """With a row for each subject in place of `counts`, so that folds can part the subjects of one row."""
        if (subjects := self.sampling.subjects.sum()) > limits.EXPANDED_SUBJECTS:
            raise InputError(
                f"Cross-fitting needs a row for each subject, and 'counts' add up to {subjects:,.0f}, more than the "
                f"limit of {limits.EXPANDED_SUBJECTS:,}. Give the working models as formulas."
            )
        return self.one_to_a_row(np.repeat(np.arange(self.sampling.size), self.sampling.subjects.astype(int)))

    def some(self, most: int, seed: int) -> "Sample":
        """At most so many subjects, drawn at random, with a row for each."""
        ends = np.cumsum(self.sampling.subjects).astype(int)
        if ends[-1] <= most:
            return self if self.sampling.counts is None else self.expanded()
        drawn = np.sort(np.random.default_rng([seed, 0, 2]).choice(ends[-1], most, replace=False))
        drawn_alike = replace(self, sampling=replace(self.sampling, units=None))
        return drawn_alike.one_to_a_row(np.searchsorted(ends, drawn, side="right"))

    def one_to_a_row(self, index: Array) -> "Sample":
        sampling = self.sampling.take(index)
        cluster = None if sampling.cluster is None else np.unique(sampling.cluster, return_inverse=True)[1]
        return replace(
            self,
            rows=self.rows[..., index],
            sampling=replace(sampling, counts=None, cluster=cluster),
            outcomes=[outcome[index] for outcome in self.outcomes],
            auxiliary=[values[index] for values in self.auxiliary],
            arms=self.arms and replace(self.arms, codes=self.arms.codes[index]),
            dose=None if self.dose is None else self.dose[index],
            treated_visits=None if self.treated_visits is None else self.treated_visits[index],
            exposure=None if self.exposure is None else self.exposure[index],
            times=None if self.times is None else self.times[index],
        )

    def groups(self, whole: str) -> list[tuple[str, Array]]:
        """Each arm's label and members; or, without arms, everyone's."""
        if self.arms is None:
            return [(whole, self.everyone)]
        return [(label, self.arms.codes == level) for level, label in enumerate(self.arms.described)]

    def reader(self, table: Table) -> Callable[[str], Column]:
        return lambda name: wide_reader(table, self.rows)(Reference(name))

    def view(self, table: Table) -> Rows:
        return Rows(wide_reader(table, self.rows), self.everyone, self.sampling)


def wide_reader(table: Table, rows: Array) -> Callable[[Reference], Column]:
    whole = len(rows) == table.size and bool((rows[1:] > rows[:-1]).all())

    def read(reference: Reference) -> Column:
        if reference.is_shifted:
            raise InputError(f"{spelled(reference)} needs long data, with the keys 'id' and 'time'. Name the column.")
        column = table[reference.name]
        return column if whole else pick(column, rows)

    return read


def first_rows(rows: Array) -> Array:
    """Each subject's earliest row in the table."""
    return rows if rows.ndim == 1 else rows[(rows >= 0).argmax(axis=0), np.arange(rows.shape[1])]
