"""Inverse probability weighting, normalised."""

from drflow.designs.shadow.problem import Shadow
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def ipw(batch: Batch, problem: Shadow) -> Array:
    """Weights R + o. Consistent if the response model is right."""
    fit = problem.fit(batch)
    return fit.reported(fit.regress(problem.outcome, problem.seen + fit.odds))
