"""Weighting made doubly robust by one more term in the propensity model (Robins et al., 2007)."""

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import Loss, exp
from drflow.models.sequential.problem import Problem


def bounded_ipw(batch: Batch, problem: Problem) -> Array:
    """En[w Y] / En[w], with w = A + A (1 - pi) / pi exp(phi g), g = m - En[m], and phi such that En[w g] = 0.

    That adds the term -phi g to logit pi. Consistent if either model is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    g, odds = arm.centred_prediction, arm.odds
    failure = "No weights balance the predicted outcome: those observed all lie on one side of its mean."
    phi_g = arm.minimise(_IMBALANCE, (arm.observed, odds), g[:, None, :], failure)
    return arm.weighted_mean(arm.observed + odds * exp(phi_g))


def _imbalance_derivatives(phi_g: Array, observed: Array, odds: Array) -> tuple[Array, Array]:
    tilted_odds = odds * exp(phi_g)
    return -(observed + tilted_odds), tilted_odds


# Its derivative in phi is w g, so its minimum has En[w g] = 0.
_IMBALANCE = Loss(lambda phi_g, observed, odds: observed * phi_g + odds * exp(phi_g), _imbalance_derivatives)
