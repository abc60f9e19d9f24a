"""The complete cases."""

from drflow.designs.shadow.problem import Shadow
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def naive(batch: Batch, problem: Shadow) -> Array:
    weights = batch.weights * problem.seen
    return problem.target.solve([weights], (weights * problem.outcome) @ problem.design)
