"""The complete cases."""

from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.tilting.shadow import Shadow


def naive(batch: Batch, problem: Shadow) -> Array:
    weights = batch.weights * problem.seen
    return problem.target.solve([weights], (weights * problem.outcome) @ problem.design)
