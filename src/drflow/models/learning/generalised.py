"""Generalised linear learners for counts and risks, whose responses need not be whole numbers.

scikit-learn has no lasso for counts, and its lasso for risks draws from one random stream that all threads share.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import enet_path

from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis, orthonormalise, triangle
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import FAMILIES
from drflow.inference.solvers.newton import MAX_STEPS
from drflow.models.learning.deviance import row_losses
from drflow.models.learning.folds import assign_folds

_UNCONVERGED = "it did not converge. Use fewer terms, or look for extreme values in them."


def weight_shares(sample_weight: Array | None, rows: int) -> Array:
    return np.full(rows, 1 / rows) if sample_weight is None else sample_weight / sample_weight.sum()


def _means(family: str, matrix: Array, coefficients: Array) -> Array:
    """The first coefficient is the intercept."""
    return FAMILIES[family].mean(coefficients[0] + matrix @ coefficients[1:])


class Unpenalised(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The fit that a formula gets."""

    def __init__(self, family: str) -> None:
        self.family = family

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        family, weights = FAMILIES[self.family], weight_shares(sample_weight, len(response))
        design = np.column_stack([np.ones(len(matrix)), matrix])
        transform = orthonormalise(triangle(design))[0]
        basis = Basis(design @ transform)
        constant = family.link(weights @ response) * basis.columns.mean(axis=0)
        with np.errstate(all="ignore"):
            self.coefficients_ = transform @ Glm(basis, family.loss, (response,), weights[None]).solve(constant)[0]
        if not np.isfinite(self.coefficients_).all():
            raise ValueError(_UNCONVERGED)
        return self

    def predict(self, matrix: Array) -> Array:
        return _means(self.family, matrix, self.coefficients_)


class PenalisedCV(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The elastic net whose penalty has the least cross-validated loss. `alphas` gives the penalties, or how many."""

    def __init__(
        self,
        family: str,
        l1_ratio: float = 1.0,
        alphas: int | Sequence[float] = 20,
        eps: float = 1e-3,
        cv: int = 5,
        max_iter: int = 100_000,
        tol: float = 1e-7,
        random_state: int | None = None,
    ) -> None:
        self.family = family
        self.l1_ratio = l1_ratio
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, matrix: Array, response: Array, sample_weight: Array | None = None) -> Self:
        if self.cv < 2 or not 0 <= self.l1_ratio <= 1:
            raise ValueError("'cv' must be at least 2, and 'l1_ratio' between 0 and 1.")
        weights = weight_shares(sample_weight, len(response))
        penalties = self._penalties(matrix, response, weights)
        folds = assign_folds(response, None, min(self.cv, len(response)), 1, self.random_state or 0)[0]

        def path(rows: Array) -> Iterator[Array]:
            data = matrix[rows], response[rows], weights[rows]
            return penalised_path(self.family, *data, penalties, self.l1_ratio, self.tol, self.max_iter)

        losses, predicted = [], np.empty(len(response))
        for fits in zip(*(path(folds != fold) for fold in np.unique(folds)), strict=True):
            for fold, coefficients in enumerate(fits):
                predicted[folds == fold] = _means(self.family, matrix[folds == fold], coefficients)
            losses.append(weights @ row_losses(self.family, response, predicted))
            if losses[-1] > min(losses) + 0.1 * losses[0]:
                break  # Smaller penalties overfit further, and are the slowest to fit.
        penalties = penalties[: np.argmin(losses) + 1]
        *_, self.coefficients_ = path(folds >= 0)
        return self

    def _penalties(self, matrix: Array, response: Array, weights: Array) -> Array:
        """From the largest down."""
        if not isinstance(self.alphas, int):
            return np.sort(np.atleast_1d(self.alphas))[::-1]
        mean = weights @ response
        if not self.l1_ratio:
            return FAMILIES[self.family].mu_eta(mean) * np.geomspace(10, self.eps**2, self.alphas)
        keeps_none = np.abs((weights * (response - mean)) @ matrix).max() / self.l1_ratio
        return (keeps_none or 1.0) * np.geomspace(1, self.eps, self.alphas)

    def predict(self, matrix: Array) -> Array:
        return _means(self.family, matrix, self.coefficients_)


def penalised_path(
    family_name: str,
    matrix: Array,
    response: Array,
    weights: Array,
    penalties: Sequence[float] | Array,
    l1_ratio: float = 1.0,
    tol: float = 1e-7,
    max_iter: int = 100_000,
) -> Iterator[Array]:
    """For each penalty, the intercept and slopes that minimise the mean loss plus the elastic net's penalty.

    Each Newton step is a penalised least-squares fit (Friedman, Hastie and Tibshirani, 2010).
    """
    family, weights = FAMILIES[family_name], weights / weights.sum()
    mean, coefficients = weights @ response, np.zeros(1 + matrix.shape[1])
    if np.ptp(response) == 0:
        with np.errstate(divide="ignore"):
            coefficients[0] = family.link(response[0])
        yield from (coefficients for _ in penalties)
        return
    coefficients[0], variance = family.link(mean), family.mu_eta(mean)

    def objective(trial: Array, penalty: float) -> float:
        size = l1_ratio * np.abs(trial[1:]).sum() + (1 - l1_ratio) * trial[1:] @ trial[1:] / 2
        return float(weights @ family.loss.value(trial[0] + matrix @ trial[1:], response) + penalty * size)

    def newton(start: Array, penalty: float) -> Array:
        predictor = start[0] + matrix @ start[1:]
        residual, curvature = family.loss.derivatives(predictor, response)
        curvature = np.maximum(curvature, 1e-5 * variance)
        working, mass = predictor + residual / curvature, weights * curvature
        centre, level = mass @ matrix / mass.sum(), mass @ working / mass.sum()
        columns, target = (matrix - centre) * np.sqrt(mass)[:, None], (working - level) * np.sqrt(mass)
        if l1_ratio:
            slopes = enet_path(
                np.asfortranarray(columns), target, l1_ratio=l1_ratio, alphas=[penalty / len(target)],
                precompute=columns.T @ columns if len(target) > len(centre) else False, Xy=columns.T @ target,
                coef_init=start[1:].copy(), check_input=False, tol=tol, max_iter=max_iter,
            )[1][:, 0]  # fmt: skip
        elif len(target) < len(centre):
            slopes = columns.T @ np.linalg.solve(columns @ columns.T + penalty * np.eye(len(target)), target)
        else:
            slopes = np.linalg.solve(columns.T @ columns + penalty * np.eye(len(centre)), columns.T @ target)
        return np.append(level - centre @ slopes, slopes)

    for penalty in penalties:
        value = objective(coefficients, penalty)
        for _ in range(MAX_STEPS):
            step = newton(coefficients, penalty) - coefficients
            while (lowered := objective(coefficients + step, penalty)) > value:
                step /= 2
            coefficients, gain, value = coefficients + step, value - lowered, lowered
            if gain <= tol * variance:
                break
        else:
            raise ValueError(_UNCONVERGED)
        yield coefficients
