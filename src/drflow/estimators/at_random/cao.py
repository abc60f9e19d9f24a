"""AIPW with the outcome model that minimises its variance (Cao, Tsiatis and Davidian, 2009)."""

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.numerics.autodiff import concatenate, implicit, is_traced, plain, take
from drflow.numerics.linalg import combine, project
from drflow.numerics.roots import least_squares
from drflow.sequential.arms import Arm, by_arm
from drflow.sequential.problem import Problem


def cao(batch: Batch, problem: Problem) -> Array:
    """Least squares of Y on m(eta) + c' pi W, with weights A (1 - pi) / pi^2; then AIPW.

    The term in c allows for the estimation of pi. It stays outside the link, and out of the final predictions.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    family, rows, gap = arm.family, np.flatnonzero(arm.seen), 1 - arm.probability
    design, outcome, size = arm.outcome_design[rows], arm.outcome[rows], arm.outcome_design.shape[1]
    # Least squares judges rank relatively, so both groups of columns need the outcome's scale.
    scale = max(1.0, outcome.mean()) if arm.step.model.family_name == "poisson" else 1.0
    scores = take(arm.score_columns(), rows) * scale
    weights = take(arm.weights * gap / arm.probability**2, rows)
    weights = weights / plain(weights).sum(axis=1, keepdims=True)

    def linearise(coefficients: Array, scores: Array) -> tuple[Array, Array, Array]:
        fitted = family.mean(coefficients[:, :size] @ design.T)
        columns = concatenate([family.slope(fitted)[:, None, :] * design.T, scores])
        return outcome - fitted - combine(coefficients[:, size:], scores), columns, fitted

    def expansion(coefficients: Array) -> tuple[Array, Array, Array, Array]:
        residual, columns, fitted = linearise(coefficients, plain(scores))
        weighted = columns * plain(weights)[:, None, :]
        gauss_newton = weighted @ columns.mT
        hessian = gauss_newton.copy()
        hessian[:, :size, :size] -= (design.T * (plain(weights) * residual * family.bend(fitted))[:, None]) @ design
        return (plain(weights) * residual**2).sum(axis=1), project(weighted, residual), gauss_newton, hessian

    def squares(coefficients: Array) -> tuple[Array, Array, Array]:
        """Near a minimum, the exact Hessian makes the convergence quadratic."""
        value, score, gauss_newton, hessian = expansion(coefficients)
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
        convex = eigenvalues[:, 0] > -1e-13 * eigenvalues[:, -1]
        return value, score, np.where(convex[:, None, None], hessian, gauss_newton)

    start = np.zeros((len(weights), size + scores.shape[1]))
    start[:, :size] = plain(arm.predictor) @ arm.outcome_design / len(arm.seen)
    coefficients, converged = least_squares(squares, start, max_steps=300, tolerance=1e-13)
    coefficients[~converged] = np.nan
    solved(coefficients, "Its least squares fit of the outcome model did not converge. Use fewer terms.")
    if is_traced(weights):
        residual, columns, fitted = linearise(coefficients, scores)
        if family.slope(fitted).min() < 1e-12:
            arm.batch.remarks.append("Its outcome fit is separated, so the limit of the fitted values is used.")
        coefficients = implicit(coefficients, project(columns, weights * residual), expansion(coefficients)[3])
    return arm.augmented_mean(arm.probability, family.mean(coefficients[:, :size] @ arm.outcome_design.T))
