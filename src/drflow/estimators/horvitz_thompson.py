"""Inverse probability weighting, not normalised (Horvitz and Thompson, 1952)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


def horvitz_thompson(batch: Batch, problem: Problem) -> Array:
    """Solve En[b h] = En[w b Y]. For one mean that is En[A Y / pi]. Consistent if pi is right."""
    return problem.solve(batch, problem.outcome_total(problem.outcome_weights(batch)))
