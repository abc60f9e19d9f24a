"""Weighting made doubly robust by one more term in the propensity model (Robins et al., 2007)."""

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp
from drflow.models.sequential.problem import Problem


def bounded_ipw(batch: Batch, problem: Problem) -> Array:
    """Add phi (m - En m) to the logit, solve En[w (m - En m)] = 0 for phi, and take the weighted mean of Y."""
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    centred, odds = arm.centred_prediction, arm.observed * (1 / arm.probability - 1)
    glm = Glm(Basis.empty(len(arm.observed)), EXPONENTIAL, (-arm.observed, odds), arm.weights, centred[:, None, :])
    phi = solved(
        glm.solve(), "No weights balance the predicted outcome: those observed all lie on one side of its mean."
    )
    weights = arm.observed + odds * exp(phi * centred)
    return arm.average(weights * arm.outcome) / arm.average(weights)
