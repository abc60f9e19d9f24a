"""Multiply robust weights by empirical likelihood (Han and Wang, 2013; Han, 2014)."""

from dataclasses import replace

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stack, stop_gradient
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import Loss
from drflow.models.sequential.problem import Problem


def han_wang(batch: Batch, problem: Problem) -> Array:
    """Weight those seen so that every candidate's fitted values have the mean that they have in the whole sample.

    With g the centred fitted values, the most even such weights are 1 / (1 + lambda'g), where lambda maximises
    sum A log(1 + lambda'g). Consistent if any one candidate is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    step = arm.step
    by_mechanisms = [replace(arm, step=own) for own in step.with_candidate_mechanisms]
    by_model = [replace(arm, step=own) for own in step.with_candidate_models]
    g = stack(
        [arm.centred(own.probability, 1.0) for own in by_mechanisms] + [own.centred_prediction for own in by_model]
    )
    glm = Glm(Basis.empty(len(arm.observed)), _LOG, (), arm.weights * arm.observed, g)
    multipliers = solved(glm.solve(), "No positive weights balance all the candidates' fitted values. Use fewer.")
    weights = arm.observed / _positive(1 + glm.predictor(multipliers))
    # Where the objective has no maximum, Newton's method can stall with all weights near zero.
    stalled = np.where(np.abs(stop_gradient(arm.average(weights) / arm.average(arm.observed)) - 1) < 1e-6, 0.0, np.nan)
    return arm.average(weights * arm.outcome) / arm.average(weights) + stalled


def _positive(value: Array) -> Array:
    return np.maximum(value, 1e-100)


_LOG = Loss(
    lambda eta: np.where(eta > -1, -np.log(_positive(1 + eta)), 1e100),
    lambda eta: (1 / _positive(1 + eta), 1 / _positive(1 + eta) ** 2),
    safe_reach=0.0,
)
