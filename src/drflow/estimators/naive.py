"""The complete cases, or the unadjusted comparison (Little and Rubin, 2002, chapter 3)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


def naive(batch: Batch, problem: Problem) -> Array:
    """Solve En[A b (Y - h)] = 0. Consistent if treatment and missingness are completely at random."""
    return problem.regress([batch.weights * problem.steps[outcome.last].uncensored for outcome in problem.outcomes])
