"""The calibrated likelihood estimator of Tan (2010)."""

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, stack
from drflow.inference.solvers.losses import Loss
from drflow.models.sequential.problem import Problem


def tan(batch: Batch, problem: Problem) -> Array:
    """En[A Y / f], with the extended probability f = pi + (1 - pi) (l1'v + l2' pi W), where v = (1, m).

    l1 and l2 maximise the likelihood of A, and then l1 alone is moved until En[A v / f] = En[v]. Consistent if either
    model is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    pi, gap = arm.probability, 1 - arm.probability
    v = stack([np.ones(arm.weights.shape), arm.centred_prediction])
    terms = gap[:, None, :] * concatenate([v, arm.score_columns()])
    f = arm.minimise(_BERNOULLI, (arm.observed,), terms, "Its extended propensity model has no maximum.", offset=pi)
    shift = arm.minimise(_CALIBRATION, (arm.observed, f, gap), v, "No positive weights balance the predicted outcome.")
    # The weights' mean is 1 but for the solver's last digits, which an outcome far from zero would magnify.
    return arm.weighted_mean(arm.observed / _chance(f + gap * shift, arm.observed))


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
# Its derivative in l1 is v - A v / f, so its minimum is calibrated.
_CALIBRATION = Loss(_calibration_value, _calibration_derivatives, safe_reach=0.0)
