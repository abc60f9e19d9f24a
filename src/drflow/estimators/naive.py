"""The complete cases, or the unadjusted comparison."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


def naive(batch: Batch, problem: Problem) -> Array:
    """Solve En[b (Y - h)] = 0 among those whose outcome was seen."""
    return problem.regress([batch.weights * problem.steps[end.last].uncensored for end in problem.outcomes])
