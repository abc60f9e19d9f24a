"""Inverse probability weighting."""

from drflow.estimators.missing_covariate.problem import Incomplete
from drflow.inference.resampling import Batch
from drflow.numerics import Array


def ipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u = 0. Consistent if the propensity model is right."""
    return problem.solve([batch.weights * problem.inverse(batch)])
