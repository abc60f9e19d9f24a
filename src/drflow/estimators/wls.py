"""The outcome model fitted with inverse probability weights (Kang and Schafer, 2007)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import plug_in


def wls(batch: Batch, problem: Problem) -> Array:
    """The fit solves En[w b (Y - m)] = 0, so the plug-in estimate equals AIPW's and is doubly robust."""
    weights = problem.weights(batch)
    return plug_in(batch, problem, lambda step: step.weighted_fit(weights).prediction)
