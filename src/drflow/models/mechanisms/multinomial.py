"""A treatment with three or more levels: a multinomial logistic model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drflow.errors import InputError
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.choice import Choice, Extra
from drflow.models.mechanisms.mechanism import Covariates, Mechanism, Scores
from drflow.models.regression import OBSERVED, Prediction, WorkingModel


@dataclass(frozen=True)
class MultiTreatment(Mechanism):
    codes: Array
    labels: list[str]
    coefficients: Array | None = None

    @property
    def levels(self) -> int:
        return len(self.labels)

    def _choice(self, weights: Array) -> Choice:
        indicators = np.eye(self.levels)[:, 1:]
        return Choice(self.model.bases[0], indicators, indicators[self.codes].T, weights)

    def with_model(self, model: WorkingModel) -> Self:
        return replace(self, model=model, coefficients=None)

    def fitted(self, weights: Array) -> Self:
        with np.errstate(all="ignore"):
            coefficients = self._choice(weights[None]).solve()[0]
        if not np.isfinite(coefficients).all():
            raise InputError(f"The {self.model.name} did not converge. Use fewer terms, or merge rare levels.")
        return replace(self, coefficients=coefficients)

    def took(self, level: int) -> Array:
        return self.codes == level

    def raw_coefficients(self) -> dict[str, Array]:
        assert self.coefficients is not None
        by_level = self.coefficients.reshape(self.levels - 1, -1) @ self.model.group_fits[0].transform.T
        return {f"{label} vs {self.labels[0]}": row for label, row in zip(self.labels[1:], by_level, strict=True)}

    def _probability(self, batch: Batch) -> Prediction:
        choice = self._choice(batch.weights)
        return self._by_level(choice.probabilities(choice.solve(self.coefficients, known=batch.full_sample)))

    def _by_level(self, probabilities: Array) -> Prediction:
        chosen = np.eye(self.levels)[self.codes].T
        return Prediction(lambda a: (probabilities * chosen).sum(axis=1) if a is OBSERVED else probabilities[:, a])

    def scores(self, batch: Batch) -> Scores:
        probability = self.probability(batch)
        return [self.model.scores(1.0 * self.took(a) - probability.at(a))[0] for a in range(1, self.levels)]

    def tilted(self, batch: Batch, g: Covariates) -> Prediction:
        levels, before = range(self.levels), self.probability(batch.untraced)
        offset = np.log(np.stack([before.at(level) for level in levels], axis=1) + 1e-300)
        extra = [Extra.of(g(level)) for level in levels]
        choice = replace(self._choice(batch.weights), offset=offset, extra=extra, extra_taken=g(OBSERVED))
        return self._by_level(choice.probabilities(choice.solve()))


class LearnedLevels(MultiTreatment):
    """The levels' probabilities are the stored predictions of a learner, or columns."""

    def _probability(self, batch: Batch) -> Prediction:
        return self.model.refit(batch).prediction
