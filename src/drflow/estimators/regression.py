"""Outcome regression: standardisation, or sequential regression over visits (Robins, 1986)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import ordinary, plug_in


def regression(batch: Batch, problem: Problem) -> Array:
    """Solve En[b h] = En[b m]. For one mean that is En[m]. Consistent if m is right."""
    return plug_in(batch, problem, ordinary)
