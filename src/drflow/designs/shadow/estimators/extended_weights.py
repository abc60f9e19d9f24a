"""Weighting with an extended response model: the paper's second estimator."""

import numpy as np

from drflow.designs.shadow.problem import Shadow, ShadowFit
from drflow.designs.shared.tilting import capped
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import plain
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp


def extended_weights(batch: Batch, problem: Shadow) -> Array:
    """Weights R + o exp(phi g), so the estimate of a mean is an average of observed outcomes."""
    fit = problem.fit(batch)
    odds = capped(fit.exact_odds * exp(extension(fit)[1]), problem.floor)
    return fit.reported(fit.regress(problem.outcome, problem.seen + odds))


def extension(fit: ShadowFit) -> tuple[Array, Array]:
    """phi and phi g, from equation (8): sum (R + o exp(phi g) - 1) g = 0 with g = x (M0 - h).

    h is the fit of conditional mean imputation. phi tends to zero if the response model is right.
    """
    problem = fit.problem
    fitted = problem.target.mean(fit.regress(fit.filled_in(fit.mean_of_missing)), problem.design)
    g = (fit.mean_of_missing - fitted)[:, None, :] * problem.design.T
    g = g / (np.sqrt((plain(g) ** 2).mean(axis=2, keepdims=True)) + 1e-9 * problem.spread)
    glm = Glm(Basis.empty(len(problem.seen)), EXPONENTIAL, (1 - problem.seen, fit.exact_odds), fit.batch.weights, g)
    phi = solved(glm.solve(), "Its extended response model has no solution.")
    return phi, glm.predictor(phi)
