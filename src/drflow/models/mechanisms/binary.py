"""A treatment with two levels: a logistic model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.mechanisms.mechanism import Gate, Scores, Weighting
from drflow.models.regression import Prediction


@dataclass(frozen=True)
class BinaryTreatment(Gate):
    treated: Array  # 0.0 or 1.0

    def _probability(self, batch: Batch) -> Prediction:
        return self._both(self.model.refit(batch).prediction.taken)

    def took(self, option: int) -> Array:
        return self.treated == option

    def _both(self, second: Array) -> Prediction:
        def of(option: int | None) -> Array:
            if option is None:
                return (1 - self.treated) + (2 * self.treated - 1) * second
            return second if option else 1 - second

        return Prediction(of)

    def inverse(self, probability: Prediction, option: int | None, rule: Weighting) -> Array:
        """For one arm as the population, its members weigh 1 and the others their odds of being in it.

        Those odds are large only where the other arm is unlikely, so the floor applies to that arm alone.
        """

        def capped(value: Array) -> Array:
            # Raising one level's probability to the floor lowers the other's.
            return np.minimum(value, 1 - rule.floor) if rule.floor else value

        if rule.population is None:
            return 1 / rule.floored(capped(probability.at(option)))
        odds = capped(probability.at(rule.population)) / rule.floored(probability.at(1 - rule.population))
        member = self.took(rule.population) if option is None else np.array(option == rule.population)
        return member + ~member * odds

    def scores(self, batch: Batch) -> Scores:
        return [(self.treated - self.probability(batch).at(1), partial(self.model.dense, self.model.taken))]

    def tilted(self, batch: Batch, taken: Array, options: Sequence[Array]) -> Prediction:
        extra = options[1] - options[0]
        return self._both(self.model.extended(batch, extra).mean(self.model.taken, extra))
