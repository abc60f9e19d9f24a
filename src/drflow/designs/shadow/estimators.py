"""Estimators that use a shadow variable (Miao and Tchetgen Tchetgen, 2016).

R is 1 where the outcome Y was observed, o is R times the odds of being missing, M0 is the outcome's mean among the
missing, and x is the target's design. The formulas are those for a mean; a target model is fitted to the same
pseudo-outcome, with the same weights. All but `naive` share the doubly robust estimate of gamma.
"""

import numpy as np

from drflow.designs.shadow.problem import Shadow, ShadowFit
from drflow.designs.shared.tilting import capped
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stop_gradient
from drflow.inference.solvers.basis import Basis, orthonormal_basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp


def aipw(batch: Batch, problem: Shadow) -> Array:
    """En[M0 + (R + o) (Y - M0)]. Consistent if the response model is right, or those of the outcome and the shadow."""
    return aipw_at(problem.fit(batch))


def aipw_at(fit: ShadowFit) -> Array:
    r, y, o, m0 = fit.problem.observed, fit.problem.outcome, fit.odds, fit.mean_of_missing
    return fit.estimate(m0 + (r + o) * (y - m0))


def extended_weights(batch: Batch, problem: Shadow) -> Array:
    """En[W Y] / En[W] with W = R + o exp(phi g): an average of observed outcomes."""
    fit = problem.fit(batch)
    odds = capped(fit.exact_odds * exp(response_extension(fit)[1]), problem.truncation)
    return fit.estimate(problem.outcome, weights=problem.observed + odds)


def response_extension(fit: ShadowFit) -> tuple[Array, Array]:
    """phi and phi g, from equation (8): sum (R + o exp(phi g) - 1) g = 0 with g = x (M0 - h).

    h is the fit of conditional mean imputation. phi tends to zero if the response model is right.
    """
    problem = fit.problem
    fitted = problem.target.mean(fit.regress(fit.filled_in(fit.mean_of_missing)), problem.design)
    g = (fit.mean_of_missing - fitted)[:, None, :] * problem.design.T
    g = g / (np.sqrt((stop_gradient(g) ** 2).mean(axis=2, keepdims=True)) + 1e-9 * problem.spread)
    missing = 1 - problem.observed
    glm = Glm(Basis.empty(len(missing)), EXPONENTIAL, (missing, fit.exact_odds), fit.batch.weights, g)
    phi = solved(glm.solve(), "Its extended response model has no solution.")
    return phi, glm.predictor(phi)


def extended_outcome(batch: Batch, problem: Shadow) -> Array:
    """En[R Y + (1 - R) Me], where link(Me) = link(M0) + psi x."""
    fit = problem.fit(batch)
    return fit.estimate(fit.filled_in(outcome_extension(fit)[1]))


def outcome_extension(fit: ShadowFit) -> tuple[Array, Array]:
    """psi and Me, from equation (9): sum o x (Y - Me) = 0. psi tends to zero if the outcome model is right."""
    problem, family = fit.problem, fit.problem.outcome_model.family
    weights = fit.batch.weights * fit.odds
    glm = Glm(orthonormal_basis(problem.design), family.loss, (problem.outcome,), weights, offset=fit.predictor)
    psi = solved(glm.solve(), "Its extended outcome model has no solution.")
    return psi / problem.spread, family.mean(glm.predictor(psi))


def ipw(batch: Batch, problem: Shadow) -> Array:
    """En[(R + o) Y] / En[R + o]. Consistent if the response model is right."""
    fit = problem.fit(batch)
    return fit.estimate(problem.outcome, weights=problem.observed + fit.odds)


def regression(batch: Batch, problem: Shadow) -> Array:
    """En[R Y + (1 - R) M0]. Consistent if the models of the outcome and the shadow are right."""
    fit = problem.fit(batch)
    return fit.estimate(fit.filled_in(fit.mean_of_missing))


def naive(batch: Batch, problem: Shadow) -> Array:
    """En[R Y] / En[R]."""
    weights = batch.weights * problem.observed
    return problem.target.solve([weights], (weights * problem.outcome) @ problem.design)
