"""Inverse probability weighting, normalised."""

from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.tilting.shadow import Shadow


def ipw(batch: Batch, problem: Shadow) -> Array:
    """Weights R + o. Consistent if the response model is right."""
    fit = problem.fit(batch)
    return fit.reported(fit.regress(problem.outcome, problem.seen + fit.odds))
