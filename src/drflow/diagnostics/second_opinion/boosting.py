"""Boosting what one parametric regression leaves unexplained.

With v the family's variance at the fitted mean m, trees are fitted to the working residuals (Y - m) / v with weights v.
Their out-of-fold prediction r is then a correction to the linear predictor, and is shrunk by its own coefficient.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drflow.diagnostics.second_opinion.inputs import Inputs
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.models.learning.folds import assign_folds
from drflow.models.regression import Fit

FOLDS, TREES, DEPTH = 3, 80, 3
MOST_ROWS = 20_000  # to learn from
FEWEST_ROWS = 60


@dataclass(frozen=True)
class Correction:
    inputs: Inputs
    rows: Array  # those that the regression was fitted to
    residual: Array  # working, at those rows
    weights: Array  # case weights times v, at those rows
    learner: Any  # of one fold
    shifts: dict[int | None, Array]  # of the linear predictor, at the treatment taken and under each level
    gain: float  # how well r predicts the residuals, in standard errors

    @cached_property
    def most_used(self) -> list[int]:
        """The covariates, by how much shuffling each changes the trees' predictions."""
        some, count = self.rows[:: max(len(self.rows) // 150, 1)], len(self.inputs.covariates)
        shuffled = np.tile(self.inputs.binned(None, some), (count + 1, 1, 1))
        for at in range(count):
            np.random.default_rng(at).shuffle(shuffled[at, :, at])
        predicted = self.learner.predict(shuffled.reshape(-1, shuffled.shape[2])).reshape(count + 1, -1)
        return np.argsort(-np.var(predicted[:-1] - predicted[-1], axis=1), kind="stable").tolist()


def boosted(fit: Fit, response: Array, inputs: Inputs, sampling: SamplingDesign, seed: int) -> Correction | None:
    """None if there are too few rows, or nothing is left to explain."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    model, rows = fit.model, np.sort(np.concatenate([group.rows for group in fit.model.group_fits]))
    y, predictor, fitted = response[rows], fit.predictor(model.taken)[0, rows], sampling.take(rows)
    mean = model.family.mean(predictor)
    if len(rows) < FEWEST_ROWS or np.abs(y - mean).max() <= 1e-9 * max(
        np.abs(y).max(), 1e-3 * (model.family_name != "gaussian")
    ):
        return None
    variance = model.family.mu_eta(mean) * np.ones(len(rows))
    variance = np.maximum(variance, variance.mean() / 100)
    residual, weights = (y - mean) / variance, fitted.weights * variance
    whole_clusters = fitted.cluster is not None and len(np.unique(fitted.cluster)) >= FOLDS
    order = np.bincount(rows, minlength=sampling.size)
    folds = assign_folds(order, sampling.cluster if whole_clusters else None, FOLDS, 1, seed)[0]
    levels = (None, *range(len(inputs.step.measure) * bool(inputs.treatment)))
    predicted = {level: np.zeros(sampling.size) for level in levels}
    scale = np.sqrt(np.average(residual**2, weights=weights))
    for fold in range(FOLDS):
        training, held_out = np.flatnonzero(folds[rows] != fold), (folds == fold) & inputs.step.at_risk
        training = np.random.default_rng([seed, fold, 3]).permutation(training)[:MOST_ROWS]
        if not (len(training) and held_out.any()):
            continue
        x = inputs.binned(None, rows[training])
        x[:, np.isnan(x).all(axis=0)] = 0.0
        learner = HistGradientBoostingRegressor(
            max_iter=TREES,
            max_depth=DEPTH,
            early_stopping=False,
            categorical_features=inputs.categorical,
            random_state=seed % 2**32,
        )
        even = np.ptp(weights) == 0
        learner.fit(x, residual[training] / scale, None if even else weights[training] / weights.mean())
        for level in levels:
            predicted[level][held_out] = scale * learner.predict(inputs.binned(level, held_out))
    r = predicted[None][rows]
    glm = Glm(Basis.empty(len(rows)), model.family.loss, (y,), fitted.weights[None], r[None, None], predictor[None])
    shrinkage = max(np.nan_to_num(glm.solve()[0, 0]), 0.0)
    products = r * (y - mean)
    average = np.average(products, weights=fitted.weights)
    error = np.sqrt(fitted.covariance((products - average)[None] / fitted.weights.sum())[0, 0])
    shifts = {level: shrinkage * values for level, values in predicted.items()}
    return Correction(inputs, rows, residual, weights, learner, shifts, float(average / error) if error > 0 else 0.0)
