"""The calibrated likelihood estimator of Tan (2010)."""

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, stack
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import Loss
from drflow.models.sequential.problem import Problem


def tan(batch: Batch, problem: Problem) -> Array:
    """With v = (1, m), extend the probability to f = pi + (1 - pi) (l1'v + l2' pi W).

    Maximise its likelihood, move l1 alone until En[A v / f] = En v, and return En[A Y / f].
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    none, gap = Basis.empty(len(arm.observed)), 1 - arm.probability
    v = stack([np.ones(arm.weights.shape), arm.centred_prediction])
    columns = gap[:, None, :] * concatenate([v, arm.score_columns()])
    likelihood = Glm(none, _BERNOULLI, (arm.observed,), arm.weights, columns, arm.probability)
    extended = likelihood.predictor(solved(likelihood.solve(), "Its extended propensity model has no maximum."))
    calibration = Glm(none, _CALIBRATION, (arm.observed, extended, gap), arm.weights, v)
    shift = calibration.predictor(solved(calibration.solve(), "No positive weights balance the predicted outcome."))
    weights = arm.observed / _chance(extended + gap * shift, arm.observed)
    # Their mean is 1 but for the solver's last digits, which an outcome far from zero would magnify.
    return arm.average(weights * arm.outcome) / arm.average(weights)


def _chance(f: Array, observed: Array) -> Array:
    """Of what happened. The rows that a resample leaves out may stray outside (0, 1), and must stay finite."""
    return np.maximum(observed * f + (1 - observed) * (1 - f), 1e-100)


def _barrier(chance: Array) -> Array:
    return np.where(chance > 1e-100, -np.log(chance), 1e100)


def _bernoulli_derivatives(f: Array, observed: Array) -> tuple[Array, Array]:
    inverse = 1 / _chance(f, observed)
    return (2 * observed - 1) * inverse, inverse**2


def _calibration_value(shift: Array, observed: Array, f: Array, gap: Array) -> Array:
    change = gap * shift / np.maximum(f, 1e-100)
    return shift + np.where(observed > 0, np.where(change > -1, -np.log1p(change) / gap, 1e100), 0.0)


def _calibration_derivatives(shift: Array, observed: Array, f: Array, gap: Array) -> tuple[Array, Array]:
    inverse = observed / _chance(f + gap * shift, observed)
    return inverse - 1, gap * inverse**2


_BERNOULLI = Loss(lambda f, observed: _barrier(_chance(f, observed)), _bernoulli_derivatives, safe_reach=0.0)
_CALIBRATION = Loss(_calibration_value, _calibration_derivatives, safe_reach=0.0)
