"""Inverse probability weighting."""

from drflow.designs.missing_covariate.equations import Incomplete
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def ipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u = 0. Consistent if the propensity model is right."""
    return problem.solve([batch.weights * problem.inverse(batch)])
