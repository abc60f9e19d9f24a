"""Collaborative targeted maximum likelihood (van der Laan and Gruber, 2010)."""

from dataclasses import replace

from drflow.errors import NoSolution
from drflow.estimators.tmle import targeted
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.regression import Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, plug_in


def ctmle(batch: Batch, problem: Problem) -> Array:
    """`tmle`, with a pi that has only the terms which the outcome model needs: see `collaboration.py`.

    m is targeted with each of the chosen propensity models in turn, and En[b h] = En[b m*]. The choice is made once,
    on the full sample. Consistent if m is right, or if the chosen terms make up for what m misses.
    """
    if problem.chosen_steps is None:
        raise NoSolution("Its terms were not chosen for this analysis. Use tmle.")
    steps = problem.chosen_steps()

    def in_turn(regression: Regression) -> Prediction:
        m = regression.ordinary_fit().prediction
        for step in steps:
            m = targeted(replace(regression, problem=replace(problem, steps=[step])), m)
        return m

    return plug_in(batch, problem, in_turn)
