"""Multiply robust weights by empirical likelihood (Han and Wang, 2013; Han, 2014)."""

from dataclasses import replace

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stack, stop_gradient
from drflow.inference.solvers.losses import Loss
from drflow.models.regression import nan_unless
from drflow.models.sequential.problem import Problem


def han_wang(batch: Batch, problem: Problem) -> Array:
    """En[w Y] / En[w], with w = A / (1 + lambda'g), where lambda maximises En[A log(1 + lambda'g)].

    g holds every candidate's pi or m, less its mean. These are the most even weights that give En[w g] = 0.
    Consistent if any one candidate is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    pi = [arm.centred(replace(arm, step=step).probability, 1.0) for step in arm.step.with_candidate_mechanisms]
    m = [replace(arm, step=step).centred_prediction for step in arm.step.with_candidate_models]
    complete_cases = replace(arm, batch=Batch(arm.weights * arm.observed))
    failure = "No positive weights balance all the candidates' fitted values. Use fewer."
    w = arm.observed / _positive(1 + complete_cases.minimise(_LOG, (), stack(pi + m), failure))
    # At the maximum En[w] = En[A]. Where there is none, Newton's method can stall with all weights near zero.
    excess = stop_gradient(arm.average(w) / arm.average(arm.observed))[:, 0] - 1
    return arm.weighted_mean(w) + nan_unless(np.abs(excess) < 1e-6)


def _positive(value: Array) -> Array:
    return np.maximum(value, 1e-100)


_LOG = Loss(
    lambda eta: np.where(eta > -1, -np.log(_positive(1 + eta)), 1e100),
    lambda eta: (1 / _positive(1 + eta), 1 / _positive(1 + eta) ** 2),
    safe_reach=0.0,
)
