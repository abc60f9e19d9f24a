"""The distribution of a partly observed variable given the others: Bernoulli, or normal with a linear mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.regression import WorkingModel

NODES, MASS = np.polynomial.hermite_e.hermegauss(16)


@dataclass(frozen=True)
class Imputation:
    """The values are fixed on the full sample. A resample changes only their probabilities."""

    model: WorkingModel
    observed: Array
    weights: Array

    def _moments(self, batch: Batch) -> tuple[Array, Array]:
        mean, weights = self.model.refit(batch).prediction.taken, batch.weights * self.observed
        squares = (weights * (self.model.fitted_response - mean) ** 2).sum(axis=1, keepdims=True)
        return mean, np.sqrt(squares / weights.sum(axis=1, keepdims=True))

    @cached_property
    def values(self) -> list[Array]:
        """0 and 1, or each row's Gauss-Hermite nodes."""
        if self.model.family_name == "binomial":
            return [np.full(len(self.observed), value) for value in (0.0, 1.0)]
        mean, spread = self._moments(Batch(self.weights[None], full_sample=True))
        return [(mean + node * spread)[0] for node in NODES]

    def probabilities(self, batch: Batch) -> list[Array]:
        mean, spread = self._moments(batch)
        if self.model.family_name == "binomial":
            return [1 - mean, mean]
        triples = zip(self.values, NODES, MASS, strict=True)
        masses = [mass * np.exp((node**2 - ((value - mean) / spread) ** 2) / 2) for value, node, mass in triples]
        whole = add(masses)
        return [mass / whole for mass in masses]
