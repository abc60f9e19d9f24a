"""The complete cases."""

from drflow.estimators.missing_covariate.problem import Incomplete
from drflow.inference.resampling import Batch
from drflow.numerics import Array


def naive(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum R u = 0."""
    return problem.solve([batch.weights * problem.gate.stayed])
