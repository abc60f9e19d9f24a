"""Complex samples: sampling units within strata, and the replicate weights that a survey publishes in their place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.inference.solvers import Array


@dataclass(frozen=True)
class Units:
    """The primary sampling units of the whole table, also those without a row in the domain that is analysed."""

    of_row: Array  # for each row analysed
    multiplicities: Array  # of each unit: a row with counts stands for several
    strata: Array | None = None  # of each unit

    @cached_property
    def _stratum(self) -> Array:
        return np.zeros(len(self.multiplicities), dtype=int) if self.strata is None else self.strata

    @cached_property
    def sizes(self) -> Array:
        """n_h, the units in each stratum."""
        return np.bincount(self._stratum, self.multiplicities)

    @property
    def df(self) -> float:
        """The units less the strata, in the strata that the domain reaches."""
        return float((self.sizes - 1)[np.unique(self._stratum[self.of_row])].sum())

    def deviations(self, contributions: Array) -> Array:
        """D (p, units) such that D D' = sum_h n_h / (n_h - 1) sum_j (t_hj - t_h)^2.

        t_hj is a unit's total of its rows' contributions (p, n), and t_h their mean in the stratum.
        """
        totals = np.array([np.bincount(self.of_row, row, len(self._stratum)) for row in contributions])
        means = np.array([np.bincount(self._stratum, row) for row in totals]) / self.sizes
        factors = self.multiplicities * (self.sizes / (self.sizes - 1))[self._stratum]
        return (totals / self.multiplicities - means[:, self._stratum]) * np.sqrt(factors)

    def without(self, deletions: range) -> Array:
        """Factors (R, n) on the weights when one unit is deleted, and the others of its stratum stand in for it."""
        deleted = np.array(deletions)[:, None]
        stratum, kept = self._stratum[deleted], 1 - (self.of_row == deleted) / self.multiplicities[deleted]
        return np.where(self._stratum[self.of_row] == stratum, kept * (self.sizes / (self.sizes - 1))[stratum], 1.0)

    def draw(self, random: np.random.Generator) -> Array:
        """Factors on the weights, from n_h - 1 draws in each stratum, times n_h / (n_h - 1) (Rao and Wu, 1988)."""
        order = np.argsort(self._stratum, kind="stable")
        ends, draws = np.cumsum(self.multiplicities[order]), (self.sizes - 1).astype(int)
        places = np.repeat(np.cumsum(self.sizes) - self.sizes, draws)
        places += random.integers(np.repeat(draws + 1, draws))
        times = np.bincount(order[np.searchsorted(ends, places, side="right")], minlength=len(order))
        return (times / self.multiplicities * (self.sizes / (self.sizes - 1))[self._stratum])[self.of_row]


@dataclass(frozen=True)
class Replication:
    """The variance is sum_r scale_r (estimate_r - estimate)^2."""

    scales: Array
    df: float

    def std_error(self, deviations: Array) -> float:
        """The replicates that have a solution stand in for those that have none."""
        solved = np.isfinite(deviations)
        return float(np.sqrt(np.average(deviations[solved] ** 2, weights=self.scales[solved]) * self.scales.sum()))


@dataclass(frozen=True)
class Replicates:
    factors: Array  # (R, n): each replicate's weights, over the sampling weights
    replication: Replication

    def deviations(self, contributions: Array) -> Array:
        """Of each replicate from the estimate, to first order, and scaled as for `Units`."""
        return contributions @ (self.factors - 1).T * np.sqrt(self.replication.scales)
