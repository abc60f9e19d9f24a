"""The learner `ensemble`: the average of several learners that has the least cross-validated squared error."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls
from sklearn.base import BaseEstimator

from drflow.nuisance.learning.folds import assign_folds
from drflow.nuisance.learning.learners import Trained, train
from drflow.numerics import Array
from drflow.study.models import Learner


class Stack(BaseEstimator):  # type: ignore[misc]
    """Unlike scikit-learn's stacking, it averages with weights that sum to 1, so probabilities stay probabilities."""

    def __init__(
        self,
        classify: bool = False,
        members: Sequence[str] = ("glm", "splines", "random_forest", "gradient_boosting"),
        cv: int = 3,
        random_state: int | None = None,
    ) -> None:
        self.classify = classify
        self.members = members
        self.cv = cv
        self.random_state = random_state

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
            family = "multinomial" if self.classify else "gaussian"
            return train(Learner(learner=name), family, matrix[rows], response[rows], weights[rows], seed, "ensemble")

        held_out = np.zeros((len(self.members), len(response), len(self.classes_)))
        for own, name in zip(held_out, self.members, strict=True):
            for fold in range(self.cv):
                own[folds == fold] = self._of(trained(name, folds != fold), matrix[folds == fold])
        truth = response[:, None] == self.classes_ if self.classify else response[:, None]
        errors = ((held_out - truth) * np.sqrt(weights)[:, None]).reshape(len(held_out), -1).T
        # Least squares on the simplex: the added row fixes only the sum of the shares, and so not their proportions.
        errors = errors / (np.linalg.norm(errors) or 1.0)
        shares = nnls(np.vstack([errors, np.ones(len(held_out))]), np.append(np.zeros(len(errors)), 1.0))[0]
        pairs = zip(self.members, shares / shares.sum(), strict=True)
        self.fitted_ = [(share, trained(name, folds >= 0)) for name, share in pairs if share]
        return self

    def _of(self, member: Trained, matrix: Array) -> Array:
        return member.probabilities(matrix, len(self.classes_)) if self.classify else member.mean(matrix)[:, None]

    def predict_proba(self, matrix: Array) -> Array:
        return np.sum([share * self._of(member, matrix) for share, member in self.fitted_], axis=0)

    def predict(self, matrix: Array) -> Array:
        return self.predict_proba(matrix)[:, 0]
