"""Newton's method for a batch of convex problems."""

from typing import Protocol

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import project, solve_symmetric

MAX_STEPS = 100
# Convergence is quadratic, so the error left after a step of this size is about its square.
SMALL_STEP = 2e-6
# Under separation the coefficients never settle, but the fitted values do.
SMALL_GAIN = 1e-14


class Objective(Protocol):
    """A mean loss in well-scaled coefficients. `active` picks the replicates that the arrays belong to."""

    safe_reach: float

    def value(self, coefficients: Array, active: Array) -> Array: ...

    def derivatives(self, coefficients: Array, active: Array) -> tuple[Array, Array]:
        """Minus the gradient, and the Hessian."""

    def reach(self, step: Array, active: Array) -> Array:
        """At least the largest change that a step makes to any row's predictor."""


def minimise(objective: Objective, start: Array, active: Array | None = None) -> Array:
    """Minimise from `start` (R, k). Each replicate stops on its own, so a batch does not affect its members."""
    coefficients = np.array(start, dtype=float)
    active = np.arange(len(start)) if active is None else active
    allowed_reach = np.full(len(start), 5.0)
    loss = np.full(len(start), np.nan)  # at the current coefficients, where it is known
    for _ in range(MAX_STEPS):
        if not len(active):
            break
        current = coefficients[active]
        score, information = objective.derivatives(current, active)
        step = solve_symmetric(information, score)
        gain = (step * score).sum(axis=1)
        harmless = (np.linalg.norm(step, axis=1) < SMALL_STEP) | np.isinf(objective.safe_reach)
        done = harmless | (gain < SMALL_GAIN)
        if done.any():
            step[done & ~_resolved(score, information, step)] = np.nan
        # Even the last step needs the safeguards: where there is no curvature, it may gain nothing and be long.
        if not harmless.all():
            reach = np.where(harmless, 0.0, objective.reach(step, active))
            # A long step can throw a few rows so far that their curvature, and so the way back, is lost.
            capped = reach > allowed_reach[active]
            step[capped] *= (allowed_reach[active] / reach)[capped, None]
            allowed_reach[active[capped]] *= 2
            risky = np.flatnonzero(reach > objective.safe_reach)
            before, loss[active] = loss[active[risky]], np.nan
            step[risky], loss[active[risky]] = _halve(objective, current[risky], step[risky], active[risky], before)
        coefficients[active] = current + step
        active = active[~done & np.isfinite(step.sum(axis=1))]
    coefficients[active] = np.nan
    return coefficients


def _resolved(score: Array, information: Array, step: Array) -> Array:
    """False where the loss still falls along a direction without curvature, so that it has no minimum."""
    left = np.linalg.norm(score - project(information, step), axis=1)
    return left <= 1e-7 * (1 + np.trace(information, axis1=1, axis2=2) + np.linalg.norm(score, axis=1))


def _halve(objective: Objective, current: Array, step: Array, active: Array, loss: Array) -> tuple[Array, Array]:
    """Halve each step until the loss does not rise. Returns the steps, and the loss after them."""
    if len(unknown := np.flatnonzero(np.isnan(loss))):
        loss[unknown] = objective.value(current[unknown], active[unknown])
    ceiling, rising = loss + 1e-13 * (1 + np.abs(loss)), np.arange(len(active))
    for _ in range(50):
        if not len(rising):
            break
        loss[rising] = objective.value(current[rising] + step[rising], active[rising])
        rising = rising[~(loss[rising] <= ceiling[rising])]
        step[rising] /= 2
    step[rising] = np.nan
    return step, loss
