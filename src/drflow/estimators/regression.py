"""Outcome regression: standardisation, or sequential regression over several steps."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import plug_in


def regression(batch: Batch, problem: Problem) -> Array:
    """Solve En[b (m - h)] = 0. Consistent if the outcome models are right."""
    return plug_in(batch, problem, lambda step: step.ordinary_fit().prediction)
