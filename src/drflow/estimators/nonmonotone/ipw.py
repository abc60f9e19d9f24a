"""Inverse probability weighting, normalised."""

from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.tilting.sensitivity import Sensitivity


def ipw(batch: Batch, problem: Sensitivity) -> Array:
    """Weights R + o. Consistent if the response model is right."""
    return problem.solve(batch, lambda visit: (visit.seen + visit.odds, visit.outcome))
