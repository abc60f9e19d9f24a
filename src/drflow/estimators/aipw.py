"""Augmented inverse probability weighting (Robins, Rotnitzky and Zhao, 1994)."""

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import predicted_total, sequential_regressions


def aipw(batch: Batch, problem: Problem) -> Array:
    """Solve En[b (m - h)] + sum over steps of En[w b (response - m)] = 0.

    Consistent if either the propensity models or the outcome models are right.
    """
    moments = []
    for mixture, chain in sequential_regressions(batch, problem, lambda step: step.ordinary_fit().prediction):
        corrections = [
            (problem.weighted(batch, step.index) * (step.response - predicted.taken)) @ step.target_design.taken
            for step, predicted in chain
        ]
        moments.append(mixture.served(predicted_total(chain) + add(corrections)))
    return problem.solve(batch, add(moments))
