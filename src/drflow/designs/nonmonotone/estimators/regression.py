"""Conditional mean imputation."""

from drflow.designs.nonmonotone.problem import Sensitivity
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def regression(batch: Batch, problem: Sensitivity) -> Array:
    """The pseudo-outcome R Y + (1 - R) m. Consistent if the outcome model is right."""
    return problem.solve(batch, lambda visit: (1.0, visit.outcome + (1 - visit.seen) * visit.mean_of_missing))
