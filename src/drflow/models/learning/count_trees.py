"""scikit-learn's trees with a Poisson loss, guarded where zeros or very large counts would mislead them."""

from typing import Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

from drflow.inference.solvers import Array
from drflow.models.learning.deviance import row_losses

_HALVINGS = 7


class CountForest(RandomForestRegressor):  # type: ignore[misc]
    """The Poisson criterion never splits off rows that are all 0, so a trace is added to the counts, and taken back."""

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        self.trace_ = 1e-6 * response.mean()
        super().fit(matrix, response + self.trace_, sample_weight)
        return self

    def predict(self, matrix: Array) -> Array:
        return super().predict(matrix) - self.trace_


class CountBoosting(HistGradientBoostingRegressor):  # type: ignore[misc]
    """A step towards counts far above their prediction can overshoot. Then twice as many half steps are taken."""

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        def deviance(predicted: Array) -> float:
            return float(np.average(row_losses("poisson", response, predicted), weights=sample_weight))

        start = deviance(np.average(response, weights=sample_weight))
        for _ in range(_HALVINGS + 1):
            with np.errstate(all="ignore"):
                super().fit(matrix, response, sample_weight)
                rises = np.diff([start, *map(deviance, self.staged_predict(matrix))])
            if self.loss != "poisson" or (rises <= 1e-3 * start).all():
                return self
            self.set_params(learning_rate=self.learning_rate / 2, max_iter=2 * self.max_iter)
        raise ValueError("it did not converge. Use another learner, or look for extreme counts.")
