"""The pieces of the linear learners that scikit-learn does not have."""

from statistics import NormalDist
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.preprocessing import SplineTransformer, StandardScaler

from drflow.inference.solvers import Array
from drflow.models.learning.generalised import Unpenalised, penalised_path, weight_shares


class PlugInLasso(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the standardised columns that a lasso selects, with a penalty just above the level of noise.

    A cross-validated penalty keeps many irrelevant columns, which the unpenalised refit then overfits. Levels of a
    discrete response are selected for one at a time, by a linear fit to their indicators.
    """

    def __init__(self, family: str = "gaussian", penalty: float = 1.0) -> None:
        self.family = family
        self.penalty = penalty

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        weights, columns = weight_shares(sample_weight, len(response)), matrix.shape[1]
        # Unequal weights add noise, as fewer rows would.
        rows = 1 / (weights @ weights)
        level = self.penalty * NormalDist().inv_cdf(1 - 0.1 / np.log(rows + 2) / (2 * columns)) / np.sqrt(rows)
        discrete = np.issubdtype(response.dtype, np.integer)
        self.kept_ = np.zeros(columns, dtype=bool)
        for target in [1.0 * (response == value) for value in np.unique(response)] if discrete else [response]:
            noise = spread = np.sqrt(weights @ (target - weights @ target) ** 2)
            for _ in range(5):
                penalty = level * noise + 1e-9 * spread
                kept = next(penalised_path(self.family, matrix, target, weights, [penalty]))[1:] != 0
                refit = Unpenalised(self.family).fit(matrix[:, kept], target, weights)
                variance = weights @ (target - refit.predict(matrix[:, kept])) ** 2
                noise = max(np.sqrt(variance * len(target) / max(len(target) - kept.sum() - 1, 1)), 0.01 * spread)
            self.kept_ |= kept
        return self

    def transform(self, matrix: Array) -> Array:
        return matrix[:, self.kept_] if self.kept_.any() else np.zeros((len(matrix), 1))


class Splines(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Each column, standardised; and cubic splines of those that have enough values."""

    def __init__(self, knots: int = 5) -> None:
        self.knots = knots

    def fit(self, matrix: Array, response: Any = None, sample_weight: Array | None = None) -> Self:
        self.smooth_ = np.array([len(np.unique(column)) > 2 * self.knots for column in matrix.T])
        self.scaler_ = StandardScaler().fit(matrix, sample_weight=sample_weight)
        if self.smooth_.any():
            self.splines_ = SplineTransformer(self.knots, extrapolation="linear").fit(matrix[:, self.smooth_])
        return self

    def transform(self, matrix: Array) -> Array:
        curves = [self.splines_.transform(matrix[:, self.smooth_])] if self.smooth_.any() else []
        return np.hstack([self.scaler_.transform(matrix), *curves])


class LogisticCV(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Penalised logistic regression, tuned for log loss. Unlike LogisticRegressionCV, it copes with a rare level."""

    def __init__(self, l1_ratio: float = 1.0, cv: int = 5, random_state: int | None = None) -> None:
        self.l1_ratio = l1_ratio
        self.cv = cv
        self.random_state = random_state

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        self.classes_, counts = np.unique(response, return_counts=True)
        solver = "saga" if self.l1_ratio else "lbfgs"
        model = LogisticRegression(l1_ratio=self.l1_ratio, solver=solver, max_iter=2000, random_state=self.random_state)
        if counts.min() > 1:
            splits = StratifiedKFold(min(self.cv, counts.min()), shuffle=True, random_state=self.random_state)
            model = GridSearchCV(
                model, {"C": np.logspace(-3, 1, 9)}, scoring="neg_log_loss", cv=splits, error_score="raise"
            )
        self.model_ = model.fit(matrix, response, **({} if sample_weight is None else {"sample_weight": sample_weight}))
        return self

    def predict_proba(self, matrix: Array) -> Array:
        return self.model_.predict_proba(matrix)
