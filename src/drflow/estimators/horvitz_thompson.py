"""Inverse probability weighting, not normalised."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.sequential.problem import Problem


def horvitz_thompson(batch: Batch, problem: Problem) -> Array:
    """Solve En[w b Y] = En[b h]. Consistent if the propensity models are right."""
    pairs = zip(problem.outcome_weights(batch), problem.outcomes, strict=True)
    return problem.solve(batch, add([(weights * end.values) @ end.design for weights, end in pairs]))
