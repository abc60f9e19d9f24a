"""The complete cases of each visit."""

from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.tilting.sensitivity import Sensitivity


def naive(batch: Batch, problem: Sensitivity) -> Array:
    return problem.solve(batch, lambda visit: (visit.seen, visit.outcome), independent=True)
