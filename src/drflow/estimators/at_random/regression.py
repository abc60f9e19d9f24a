"""Outcome regression: standardisation, or sequential regression over several steps."""

from drflow.inference.resampling import Batch
from drflow.numerics import Array
from drflow.sequential.problem import Problem
from drflow.sequential.recursion import plug_in


def regression(batch: Batch, problem: Problem) -> Array:
    """Solve En[b (m - h)] = 0. Consistent if the outcome models are right."""
    return plug_in(batch, problem, lambda step: step.ordinary_fit().prediction)
