"""The complete cases of each visit."""

from drflow.designs.nonmonotone.problem import Sensitivity
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def naive(batch: Batch, problem: Sensitivity) -> Array:
    return problem.solve(batch, lambda visit: (visit.seen, visit.outcome), independent=True)
