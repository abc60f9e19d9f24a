"""Imputation with an extended outcome model: the paper's third estimator."""

from drflow.designs.shadow.problem import Shadow, ShadowFit
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import orthonormal_basis
from drflow.inference.solvers.glm import Glm


def extended_outcome(batch: Batch, problem: Shadow) -> Array:
    """The pseudo-outcome R Y + (1 - R) Me, where link(Me) = link(M0) + psi x."""
    fit = problem.fit(batch)
    return fit.reported(fit.regress(fit.filled_in(extension(fit)[1])))


def extension(fit: ShadowFit) -> tuple[Array, Array]:
    """psi and Me, from equation (9): sum o x (Y - Me) = 0. psi tends to zero if the outcome model is right."""
    problem, family = fit.problem, fit.problem.outcome_model.family
    weights = fit.batch.weights * fit.odds
    glm = Glm(orthonormal_basis(problem.design), family.loss, (problem.outcome,), weights, offset=fit.predictor)
    psi = solved(glm.solve(), "Its extended outcome model has no solution.")
    return psi / problem.spread, family.mean(glm.predictor(psi))
