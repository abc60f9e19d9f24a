"""Inverse probability weighting, normalised (Hajek, 1971)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


def ipw(batch: Batch, problem: Problem) -> Array:
    """Solve En[w b (Y - h)] = 0. For one mean that is En[w Y] / En[w]. Consistent if pi is right."""
    return problem.regress(problem.outcome_weights(batch))
