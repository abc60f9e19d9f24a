"""The learner `ensemble`: the average of several learners that has the least cross-validated loss."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from sklearn.base import BaseEstimator

from drflow.data.study.models import Learner
from drflow.inference.solvers import Array
from drflow.inference.solvers.newton import MAX_STEPS
from drflow.models.learning.deviance import row_losses
from drflow.models.learning.folds import assign_folds
from drflow.models.learning.learners import Trained, train


class Stack(BaseEstimator):  # type: ignore[misc]
    """Unlike scikit-learn's stacking, it averages with weights that sum to 1, so probabilities stay probabilities."""

    def __init__(
        self,
        family: str = "gaussian",
        members: Sequence[str] = ("glm", "splines", "random_forest", "gradient_boosting"),
        cv: int = 3,
        random_state: int | None = None,
    ) -> None:
        self.family = family
        self.members = members
        self.cv = cv
        self.random_state = random_state

    @property
    def classify(self) -> bool:
        return self.family == "multinomial"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "classifier" if self.classify else "regressor"
        return tags

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        weights, seed = np.ones(len(response)) if sample_weight is None else sample_weight, self.random_state or 0
        if "ensemble" in self.members or not isinstance(self.members, list | tuple):
            raise ValueError("'members' must be a list of other learners.")
        self.classes_ = np.arange(response.max() + 1 if self.classify else 1)
        folds = assign_folds(response, None, self.cv, 1, seed)[0]

        def trained(name: str, rows: Array) -> Trained:
            learner = Learner(learner=name)
            return train(learner, self.family, matrix[rows], response[rows], weights[rows], seed, "ensemble")

        held_out = np.zeros((len(self.members), len(response), len(self.classes_)))
        for predicted, name in zip(held_out, self.members, strict=True):
            for fold in range(self.cv):
                predicted[folds == fold] = self._predictions(trained(name, folds != fold), matrix[folds == fold])
        if self.family == "poisson":
            shares = least_deviance(held_out[..., 0], response, weights)
        else:
            truth = response[:, None] == self.classes_ if self.classify else response[:, None]
            shares = _least_squares(((held_out - truth) * np.sqrt(weights)[:, None]).reshape(len(held_out), -1))
        pairs = zip(self.members, shares, strict=True)
        self.fitted_ = [(share, trained(name, folds >= 0)) for name, share in pairs if share]
        return self

    def _predictions(self, member: Trained, matrix: Array) -> Array:
        return member.probabilities(matrix, len(self.classes_)) if self.classify else member.mean(matrix)[:, None]

    def predict_proba(self, matrix: Array) -> Array:
        return np.sum([share * self._predictions(member, matrix) for share, member in self.fitted_], axis=0)

    def predict(self, matrix: Array) -> Array:
        return self.predict_proba(matrix)[:, 0]


def _least_squares(errors: Array) -> Array:
    """The shares, summing to 1, whose average of the members' errors (members, n) is shortest."""
    errors = errors / (np.linalg.norm(errors, axis=1).min() or 1.0)
    # The added row fixes only the sum of the shares, and so not their proportions.
    shares = nnls(np.vstack([errors.T, np.ones(len(errors))]), np.append(np.zeros(errors.shape[1]), 1.0))[0]
    return shares / shares.sum()


def least_deviance(predicted: Array, counts: Array, weights: Array) -> Array:
    """The shares whose average of predictions (members, n) has the least Poisson deviance, by Fisher scoring."""

    def deviance(shares: Array) -> float:
        return float(weights @ row_losses("poisson", counts, shares @ predicted))

    def improved(shares: Array) -> Array:
        variance = np.maximum(shares @ predicted, 1e-10 * counts.mean())
        aim = _least_squares((predicted - counts) * np.sqrt(weights / variance))
        length = minimize_scalar(lambda part: deviance(shares + part * (aim - shares)), bounds=(0, 1)).x
        return min(shares, aim, shares + length * (aim - shares), key=deviance)

    shares = min(np.eye(len(predicted)), key=deviance)
    for _ in range(MAX_STEPS):
        before, shares = shares, improved(shares)
        if deviance(shares) >= (1 - 1e-9) * deviance(before):
            return shares
    raise ValueError("the members' shares did not converge. Use fewer 'members'.")
