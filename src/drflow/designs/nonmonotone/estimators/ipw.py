"""Inverse probability weighting, normalised."""

from drflow.designs.nonmonotone.problem import Sensitivity
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def ipw(batch: Batch, problem: Sensitivity) -> Array:
    """Weights R + o. Consistent if the response model is right."""
    return problem.solve(batch, lambda visit: (visit.seen + visit.odds, visit.outcome))
