"""The outcome model fitted with inverse probability weights (Kang and Schafer, 2007)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import plug_in, weighted_by


def wls(batch: Batch, problem: Problem) -> Array:
    """Fit m with weights w, and solve En[b h] = En[b m].

    The fit gives En[w b (Y - m)] = 0, so this is AIPW with that m. Consistent if either model is right.
    """
    return plug_in(batch, problem, weighted_by(problem.weights(batch)))
