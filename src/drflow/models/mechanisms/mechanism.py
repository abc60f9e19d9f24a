"""What every model of treatment or of missingness offers to the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stop_gradient
from drflow.inference.solvers.products import Block
from drflow.models.building import fitted_to
from drflow.models.regression import Prediction, WorkingModel

# Below this, a fitted probability is taken to be zero: the data hold nobody like that row.
NO_SUPPORT = 1e-6
Scores = list[Block]
# Columns (R, e, n) at the treatment taken (None), or under one level.
Covariates = Callable[[int | None], Array]


@dataclass(frozen=True)
class Weighting:
    """How fitted probabilities become weights."""

    truncation: float = 0.0
    # The arm whose members are the population, if not everyone is.
    population: int | None = None
    # Or each subject belongs to it by pi (1 - pi), as Li, Morgan and Zaslavsky (2018) propose.
    overlap: bool = False
    cumulative: float = 0.0  # a floor for the product of the probabilities so far

    @classmethod
    def with_floors(cls, each: float, cumulative: float) -> "Weighting":
        return cls(each, cumulative=cumulative)

    @property
    def truncates(self) -> bool:
        return bool(self.truncation or self.cumulative)

    def capped(self, weights: Array) -> Array:
        """No factor of a weight is below 1, so capping each partial product is the same as capping the whole."""
        return np.minimum(weights, 1 / self.cumulative) if self.cumulative else weights

    def truncated(self, probability: Array) -> Array:
        # Never zero, so that a row which a resample leaves out adds 0 and not 0 * inf.
        truncation = max(self.truncation, 1e-30)
        untouched = stop_gradient(probability).min(initial=1.0) > truncation
        return probability if untouched else np.maximum(probability, truncation)


@dataclass(frozen=True)
class Mechanism(ABC):
    """A subclass must give `_probability`. Only `rotnitzky` also needs `scores` and `tilted`."""

    model: WorkingModel

    @abstractmethod
    def _probability(self, batch: Batch) -> Prediction: ...

    def probability(self, batch: Batch) -> Prediction:
        """Of taking each level, or of staying observed under it, before any truncation."""
        return batch.once(lambda: self._probability(batch), self)

    def inverse(self, probability: Prediction, level: int | None, weighting: Weighting) -> Array:
        return 1 / weighting.truncated(probability.at(level))

    def with_model(self, model: WorkingModel) -> Self:
        """The same with other terms, whose full-sample fit is not yet stored."""
        return replace(self, model=model)

    def fitted(self, weights: Array) -> Self:
        return replace(self, model=fitted_to(self.model, self.model.fitted_response, weights))

    def took(self, level: int) -> Array:
        """Who took one level of a discrete treatment."""
        raise NotImplementedError

    def raw_coefficients(self) -> dict[str, Array]:
        """The full-sample coefficients of the design's own columns, for each group or level."""
        return self.model.raw_coefficients()

    def strongest_term(self) -> str:
        """The column that moves the fitted probabilities most."""
        if not isinstance(self.model, WorkingModel):
            return self.model.formula
        spreads = [column.std() for column in self.model.taken.matrix.T]
        sizes = np.abs(list(self.raw_coefficients().values())).max(axis=0) * spreads
        return self.model.columns[int(sizes.argmax())]

    def scores(self, batch: Batch) -> Scores:
        """Each row's contribution to the score of the model's coefficients."""
        raise NotImplementedError

    def tilted(self, batch: Batch, g: Covariates) -> Prediction:
        """The probability after a refit in which level a gains the utility delta'g(a). The sandwich holds g fixed."""
        raise NotImplementedError
