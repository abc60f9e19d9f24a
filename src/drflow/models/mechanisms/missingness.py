"""Staying observed: a logistic model."""

from collections.abc import Sequence
from dataclasses import dataclass

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.mechanisms.mechanism import Covariates, Mechanism, Scores
from drflow.models.regression import OBSERVED, Prediction


@dataclass(frozen=True)
class Missingness(Mechanism):
    observed: Array
    # False for those no longer at risk, and in a group that lost nobody: their probability is 1.
    modelled: Array
    # If each arm has its own model and everyone is predicted under each: whether that arm lost anybody.
    loses: Sequence[bool] = ()

    def _probability(self, batch: Batch) -> Prediction:
        fitted = self.model.refit(batch).prediction
        return fitted if self.modelled.all() else Prediction(lambda level: self._or_certain(fitted.at(level), level))

    def _or_certain(self, fitted: Array, level: int | None = None) -> Array:
        if level is not None and self.loses:
            return fitted if self.loses[level] else 0 * fitted + 1
        return fitted * self.modelled + ~self.modelled

    def scores(self, batch: Batch) -> Scores:
        return self.model.scores(self.observed - self.probability(batch).taken)

    def tilted(self, batch: Batch, g: Covariates) -> Prediction:
        taken = g(OBSERVED)
        fit = self.model.extended(batch, taken)
        return Prediction(lambda _: self._or_certain(fit.mean(self.model.taken, taken)))
