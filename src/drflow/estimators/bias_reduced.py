"""Bias-reduced doubly robust estimation (Vermeulen and Vansteelandt, 2015)."""

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, implicit, is_traced, stop_gradient
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp
from drflow.inference.solvers.roots import find_root
from drflow.models.sequential.problem import Problem


def bias_reduced(batch: Batch, problem: Problem) -> Array:
    """Fit both models, on one design X, so that AIPW is flat in their coefficients.

    With odds o = A (1 - pi) / pi, the equations are En[(1 - A - o) m' X] = 0 and En[o (Y - m) X] = 0. Under the
    identity link the first calibrates the odds and the second is least squares. Otherwise that is only the start.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    basis, family = arm.joint_basis(), arm.family
    design, size, unseen = basis.columns, basis.size, 1 - arm.observed
    fitted_odds = arm.observed * (1 / arm.probability - 1)
    shares = arm.weights / stop_gradient(arm.weights).sum(axis=1, keepdims=True)

    def fits(coefficients: Array, odds: Array) -> tuple[Array, Array]:
        return odds * exp(coefficients[:, :size] @ design.T), family.mean(coefficients[:, size:] @ design.T)

    def equations(coefficients: Array, shares: Array, odds: Array) -> Array:
        odds, m = fits(coefficients, odds)
        balance, residual = (unseen - odds) * family.mu_eta(m), odds * (arm.outcome - m)
        return concatenate([(shares * balance) @ design, (shares * residual) @ design]) / scale

    def information(coefficients: Array) -> Array:
        odds, m = fits(coefficients, stop_gradient(fitted_odds))
        diagonal, upper, lower = (
            basis.gram(stop_gradient(shares) * each)
            for each in (
                odds * family.mu_eta(m),
                (odds - unseen) * family.mu_eta_derivative(m),
                odds * (m - arm.outcome),
            )
        )
        return np.block([[diagonal, upper], [lower, diagonal]]) / scale

    scale = max(1.0, arm.outcome.mean()) if arm.step.model.family_name == "poisson" else 1.0
    calibration = Glm(basis, EXPONENTIAL, (unseen, fitted_odds), shares)
    alpha = solved(calibration.solve(), "No weights give those observed the covariate means of the others.")
    gamma = Glm(basis, family.loss, (arm.outcome,), shares * fitted_odds * exp(alpha @ design.T)).solve()
    root = concatenate([alpha, gamma])
    if arm.step.model.family_name != "gaussian":
        root = find_root(
            lambda each: equations(each, stop_gradient(shares), stop_gradient(fitted_odds)),
            information,
            stop_gradient(root),
        )
        # Under separation m' = 0, and any odds look like a root.
        slopes = stop_gradient(shares) * family.mu_eta(fits(root, stop_gradient(fitted_odds))[1]) / scale
        spread = np.linalg.eigvalsh(np.nan_to_num(basis.gram(slopes) - 1e-7 * basis.gram(stop_gradient(shares))))[:, 0]
        root[spread < -1e-13] = np.nan
        solved(root, "Its coupled equations have no solution, or the outcome model is separated. Use fewer terms.")
        if is_traced(shares):
            root = implicit(root, equations(root, shares, fitted_odds), information(root))
    odds, m = fits(root, fitted_odds)
    return arm.average(m + (arm.observed + odds) * (arm.outcome - m))
