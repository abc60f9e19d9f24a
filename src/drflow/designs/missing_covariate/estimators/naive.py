"""The complete cases."""

from drflow.designs.missing_covariate.equations import Incomplete
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def naive(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum R u = 0."""
    return problem.solve([batch.weights * problem.gate.stayed])
