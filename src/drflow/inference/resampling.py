"""Who counts for how much: case weights, their resamples, and the variance that they imply."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import is_traced, stop_gradient
from drflow.inference.surveys import Replicates, Replication, Units

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class SamplingDesign:
    """For each row: its sampling weight, the subjects it stands for, and its cluster's number."""

    size: int
    sampling_weights: Array | None = None
    counts: Array | None = None
    cluster: Array | None = None
    units: Units | None = None  # with clusters or strata
    replicates: Replicates | None = None

    @property
    def stratified(self) -> Units | None:
        return self.units if self.units is not None and self.units.strata is not None else None

    @property
    def replication(self) -> Replication | None:
        return None if self.replicates is None else self.replicates.replication

    @property
    def df(self) -> float:
        """The design's degrees of freedom, if it is a survey's."""
        return self.replication.df if self.replication else self.stratified.df if self.stratified else np.nan

    @cached_property
    def subjects(self) -> Array:
        return np.ones(self.size) if self.counts is None else self.counts

    @cached_property
    def weights(self) -> Array:
        return self.subjects if self.sampling_weights is None else self.subjects * self.sampling_weights

    def take(self, rows: Array) -> "SamplingDesign":
        """Those of some rows, which may repeat."""
        columns = (self.sampling_weights, self.counts, self.cluster)
        weights, counts, cluster = (None if column is None else column[rows] for column in columns)
        units = self.units and replace(self.units, of_row=self.units.of_row[rows])
        replicates = self.replicates and replace(self.replicates, factors=self.replicates.factors[:, rows])
        return SamplingDesign(len(rows), weights, counts, cluster, units, replicates)

    def frequencies(self, rows: Array | slice = slice(None)) -> Array | None:
        """The weights of some rows, scaled to add up to their subjects. None if each row is one subject."""
        if self.sampling_weights is None and self.counts is None:
            return None
        return self.weights[rows] * (self.subjects[rows].sum() / self.weights[rows].sum())

    @cached_property
    def multiplicities(self) -> Array:
        """For each way of deleting one independent unit, how many units it stands for. They add up to all the units."""
        if self.stratified:
            return self.stratified.multiplicities
        return self.subjects if self.cluster is None else np.ones(self.cluster.max() + 1)

    def delete(self, deletions: range) -> Array:
        """Case weights (R, n) without one cluster, or without one of a row's subjects."""
        if self.stratified:
            return self.weights * self.stratified.without(deletions)
        deleted = np.array(deletions)[:, None]
        if self.cluster is not None:
            return self.weights * (self.cluster != deleted)
        return self.weights * (1 - (np.arange(self.size) == deleted) / self.subjects)

    def resample(self, seed: int, replicates: range) -> Array:
        """Case weights (R, n). Those of replicate r depend on (seed, r) alone."""
        if self.replicates:
            # A batch may reach beyond the last replicate.
            return self.weights * self.replicates.factors.take(replicates, axis=0, mode="clip")
        weights = np.empty((len(replicates), self.size))
        for row, replicate in zip(weights, replicates, strict=True):
            row[:] = self._draw(np.random.default_rng([seed, replicate]))
        return weights if self.sampling_weights is None else weights * self.sampling_weights

    def _draw(self, random: np.random.Generator) -> Array:
        if self.stratified:
            return self.stratified.draw(random) * self.subjects
        if self.cluster is None and self.counts is not None:
            return random.multinomial(int(self.counts.sum()), self.counts / self.counts.sum())
        size = self.size if self.cluster is None else int(self.cluster.max()) + 1
        times = np.bincount(random.integers(size, size=size), minlength=size)
        if self.cluster is None:
            return times
        return times[self.cluster] * (1 if self.counts is None else self.counts)

    def covariance(self, influence: Array) -> Array:
        """The sandwich (p, p), from the derivatives (p, n) of an estimate with respect to the case weights."""
        if survey := self.replicates or self.stratified:
            deviations = survey.deviations(influence * self.weights)
            return deviations @ deviations.T
        if self.cluster is not None:
            totals = np.array([np.bincount(self.cluster, row) for row in influence * self.weights])
            return totals @ totals.T
        per_subject = influence if self.sampling_weights is None else influence * self.sampling_weights
        return (per_subject if self.counts is None else per_subject * self.counts) @ per_subject.T

    def deviations(self, influence: Array) -> Array | None:
        """What each cluster or replicate of the whole table does to an estimate. Domains covary through them."""
        shared = self.replicates or (self.units if self.cluster is not None else None)
        return None if shared is None else shared.deviations(influence * self.weights)


@dataclass
class Batch:
    """Case weights (R, n), and whatever has been fitted with them, for all estimators to share."""

    weights: Array
    # The weights are those of the data themselves, so that the stored fits apply.
    full_sample: bool = False
    # What the estimators have to say about a solution that they did find.
    remarks: list[str] = field(default_factory=list)
    _kept: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def untraced(self) -> "Batch":
        """The same weights, for what the sandwich is to hold fixed."""
        if not is_traced(self.weights):
            return self
        return self.remember("untraced", Batch, stop_gradient(self.weights), self.full_sample, self.remarks)

    def once(self, compute: Callable[[], Kept], *subjects: object) -> Kept:
        """Compute something about these objects only once."""
        key = tuple(map(id, subjects))
        if key not in self._kept:
            # Holding the subjects stops their ids from being reused.
            self._kept[key] = subjects, compute()
        return self._kept[key][1]

    def remember(self, key: Hashable, compute: Callable[..., Kept], *arguments: Any) -> Kept:
        """Like `once`, for a result that `key` determines."""
        if key not in self._kept:
            self._kept[key] = None, compute(*arguments)
        return self._kept[key][1]
