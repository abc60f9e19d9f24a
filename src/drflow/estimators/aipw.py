"""Augmented inverse probability weighting (Robins, Rotnitzky and Zhao, 1994)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import every_step, g_computation, ordinary, sequential_regressions


def aipw(batch: Batch, problem: Problem) -> Array:
    """Solve En[b h] = En[b m] + En[w b (Y - m)], with one augmentation term for each visit.

    For one mean that is En[m + A (Y - m) / pi]. Consistent if either model is right.
    """
    fits = sequential_regressions(batch, problem, ordinary)
    augmentation = add([(t.ip_weight * (t.response - m.taken)) @ t.target_design.taken for t, m in every_step(fits)])
    return problem.solve(batch, g_computation(fits) + problem.normalised(batch, augmentation))
