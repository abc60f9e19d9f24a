"""Bias-reduced doubly robust estimation (Vermeulen and Vansteelandt, 2015)."""

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, implicit, is_traced, stop_gradient
from drflow.inference.solvers.basis import orthonormal_basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, GAUSSIAN, POISSON, exp
from drflow.inference.solvers.roots import find_root
from drflow.models.sequential.problem import Problem


def bias_reduced(batch: Batch, problem: Problem) -> Array:
    """En[m + (A + o) (Y - m)], with both models refitted so that this is flat in their coefficients.

    They share one design X, which holds the columns of both. The odds are o = A (1 - pi) / pi exp(alpha'X), and m has
    the predictor gamma'X, with slope m' in it. alpha and gamma solve En[(1 - A - o) m' X] = 0 and En[o (Y - m) X] = 0.
    Consistent if either model is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    basis = orthonormal_basis(np.hstack([np.ones((len(arm.observed), 1)), arm.outcome_design, arm.propensity_design]))
    x, family, missing, fitted_odds = basis.columns, arm.family, 1 - arm.observed, arm.odds
    shares = arm.weights / stop_gradient(arm.weights).sum(axis=1, keepdims=True)
    fixed_shares, fixed_odds = np.broadcast_arrays(stop_gradient(shares), stop_gradient(fitted_odds))
    scale = max(1.0, arm.outcome.mean()) if family is POISSON else 1.0

    def fits(theta: Array, odds: Array = fixed_odds) -> tuple[Array, Array]:
        """o and m, at theta = (alpha, gamma)."""
        return odds * exp(theta[:, : basis.size] @ x.T), family.mean(theta[:, basis.size :] @ x.T)

    def equations(theta: Array, shares: Array, odds: Array) -> Array:
        o, m = fits(theta, odds)
        balance, residual = (missing - o) * family.mu_eta(m), o * (arm.outcome - m)
        return concatenate([(shares * balance) @ x, (shares * residual) @ x]) / scale

    def information(theta: Array, some: Array | slice = slice(None)) -> Array:
        (o, m), shares = fits(theta, fixed_odds[some]), fixed_shares[some]
        diagonal = basis.gram(shares * (o * family.mu_eta(m)))
        upper = basis.gram(shares * ((o - missing) * family.mu_eta_derivative(m)))
        lower = basis.gram(shares * (o * (m - arm.outcome)))
        return np.block([[diagonal, upper], [lower, diagonal]]) / scale

    # With m' = 1 the equations part: a calibration of the odds, then least squares. With a link, that is the start.
    calibration = Glm(basis, EXPONENTIAL, (missing, fitted_odds), shares)
    alpha = solved(calibration.solve(), "No weights give those observed the covariate means of the others.")
    gamma = Glm(basis, family.loss, (arm.outcome,), shares * fitted_odds * exp(alpha @ x.T)).solve()
    theta = concatenate([alpha, gamma])
    if family is not GAUSSIAN:
        start = stop_gradient(theta)
        theta = find_root(lambda at, some: equations(at, fixed_shares[some], fixed_odds[some]), information, start)
        # Under separation m' = 0, and any odds look like a root.
        slopes = fixed_shares * family.mu_eta(fits(theta)[1]) / scale
        spread = np.linalg.eigvalsh(np.nan_to_num(basis.gram(slopes) - 1e-7 * basis.gram(fixed_shares)))[:, 0]
        theta[spread < -1e-13] = np.nan
        solved(theta, "Its coupled equations have no solution, or the outcome model is separated. Use fewer terms.")
        if is_traced(shares):
            theta = implicit(theta, equations(theta, shares, fitted_odds), information(theta))
    o, m = fits(theta, fitted_odds)
    return arm.average(m + (arm.observed + o) * (arm.outcome - m))
