"""Estimators of an arm's risk curve, in the notation of `recursion.py`. En is the mean over the sample.

The risk by a horizon is the sum of the curve's rises, and the time lost is their sum times the time that is left.
"The weights are right" means both the propensity model and the censoring model; "the outcome models" are those of
every cause.
"""

from functools import partial

import autograd.numpy as anp
import numpy as np

from drflow.designs.shared.follow_up import CENSORED, EVENT
from drflow.designs.survival.problem import Arm, Horizon, untraced
from drflow.designs.survival.recursion import TINY, totals, under_curve
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, concatenate, is_traced, take
from drflow.inference.solvers.cox import RiskSets


def aipw(batch: Batch, problem: Horizon) -> Array:
    """Rises of En[V N1 + B h1]. Consistent if the weights are right, or the outcome models (Ozenne et al., 2020)."""
    return problem.parameters(batch, _AUGMENTED)


def regression(batch: Batch, problem: Horizon) -> Array:
    """The same with V = 0: the mean of the predicted curves. Consistent if the outcome models are right."""
    return problem.parameters(batch, _PREDICTED)


def horvitz_thompson(batch: Batch, problem: Horizon) -> Array:
    """The same with h = 0: rises of En[V N1]. Consistent if the weights are right."""
    return problem.parameters(batch, _WEIGHTED)


def ipw(batch: Batch, problem: Horizon) -> Array:
    """One curve, with h1 = En[V N1] / En[V] and h = En[V N] / En[V]. Consistent if the weights are right."""
    return problem.parameters(batch, _weighted_curve)


def naive(batch: Batch, problem: Horizon) -> Array:
    """That curve with V = 1 while a member is followed: Kaplan-Meier's, or Aalen-Johansen's."""
    return problem.parameters(batch, _plain_curve)


def _mean(batch: Batch, arm: Arm, *, weighted: bool, modelled: bool) -> Array:
    course = arm.course(batch, weighted=weighted, modelled=modelled)
    sums = totals(fixed := untraced(course))
    total = arm.paid(sums.events + sums.predicted)
    if is_traced(batch.weights):
        total = total + arm.slope(course, fixed)
    return total / batch.weights.sum(axis=1, keepdims=True)


_AUGMENTED = partial(_mean, weighted=True, modelled=True)
_PREDICTED = partial(_mean, weighted=False, modelled=True)
_WEIGHTED = partial(_mean, weighted=True, modelled=False)


def _weighted_curve(batch: Batch, arm: Arm) -> Array:
    course = arm.course(batch, weighted=True, modelled=False)
    sums = totals(fixed := untraced(course))
    at_risk = np.where(sums.at_risk == 0, np.inf, sums.at_risk)
    h1, h2 = sums.events / at_risk, sums.competing / at_risk
    free = _free_before(h1 + h2)
    paid = arm.paid(free * h1)
    if not is_traced(batch.weights):
        return paid
    return paid + arm.slope(course, under_curve(fixed, h1, h2), emphasis=(free / at_risk)[0])


def _plain_curve(batch: Batch, arm: Arm) -> Array:
    rows = np.flatnonzero(arm.members)
    causes, weights = arm.follow_up.causes[rows], take(batch.weights, rows)
    sets = RiskSets.of(arm.follow_up.times[rows], causes != CENSORED)
    at_risk = sets.at_risk(weights) + TINY
    h1, h = sets.of_events(weights * (causes == EVENT)) / at_risk, sets.of_events(weights) / at_risk
    return arm.paid(_free_before(h) * h1, sets.times)


def _free_before(h: Array) -> Array:
    """The probability of no event before each time."""
    logs = concatenate([np.zeros((len(h), 1)), np.log(clip(1 - h, TINY, 2.0))])
    return np.exp(anp.cumsum(logs, axis=1)[:, :-1])
