"""A treatment with two levels: a logistic model."""

from dataclasses import dataclass

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.mechanisms.mechanism import Covariates, Mechanism, Scores, Weighting
from drflow.models.regression import OBSERVED, Prediction


@dataclass(frozen=True)
class BinaryTreatment(Mechanism):
    treated: Array  # 0.0 or 1.0

    def _probability(self, batch: Batch) -> Prediction:
        return self._both(self.model.refit(batch).prediction.taken)

    def took(self, level: int) -> Array:
        return self.treated == level

    def _both(self, second: Array) -> Prediction:
        def of(level: int | None) -> Array:
            if level is OBSERVED:
                return (1 - self.treated) + (2 * self.treated - 1) * second
            return second if level else 1 - second

        return Prediction(of)

    def inverse(self, probability: Prediction, level: int | None, weighting: Weighting) -> Array:
        """For one arm as the population, its members weigh 1 and the others their odds of being in it.

        Those odds are large only where the other arm is unlikely, so truncation applies to that arm alone.
        An overlap weight is the probability of the other arm, and is never large.
        """

        def capped(value: Array) -> Array:
            # Raising one level's probability to the bound lowers the other's.
            return np.minimum(value, 1 - weighting.truncation) if weighting.truncation else value

        if weighting.overlap:
            return 1 - probability.at(level)
        if (arm := weighting.population) is None:
            return 1 / weighting.truncated(capped(probability.at(level)))
        odds = capped(probability.at(arm)) / weighting.truncated(probability.at(1 - arm))
        member = self.took(arm) if level is OBSERVED else np.array(level == arm)
        return member + ~member * odds

    def scores(self, batch: Batch) -> Scores:
        return self.model.scores(self.treated - self.probability(batch).at(1))

    def tilted(self, batch: Batch, g: Covariates) -> Prediction:
        extra = g(1)
        extra -= g(0)
        return self._both(self.model.extended(batch, extra).mean(self.model.taken, extra))
