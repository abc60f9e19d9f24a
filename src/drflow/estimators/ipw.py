"""Inverse probability weighting, normalised (Hajek)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


def ipw(batch: Batch, problem: Problem) -> Array:
    """Solve En[w b (Y - h)] = 0. Consistent if the propensity models are right."""
    return problem.regress(problem.outcome_weights(batch))
