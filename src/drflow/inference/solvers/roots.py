"""Solvers for problems that are not convex: least squares, and systems of equations."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import project, pseudo_inverse, solve_symmetric


class Squares(Protocol):
    """A mean square in coefficients (R, k). `active` picks the replicates that they belong to."""

    def value(self, coefficients: Array, active: Array) -> Array: ...

    def derivatives(self, coefficients: Array, active: Array) -> tuple[Array, Array]:
        """Minus the gradient, and a positive Hessian, of half of it."""


# Of coefficients, and the numbers of the replicates that they belong to. One without a root takes hundreds of trials,
# which the others are spared.
OfSome = Callable[[Array, Array], Array]

MAX_STEPS = 300
SMALL_GAIN = 1e-13
# In standard deviations. Data far from zero round more coarsely than a solver's tolerance, so a solver that can get no
# nearer has arrived if it is within this.
ROUNDING_NOISE = 1e-6


def least_squares(squares: Squares, start: Array) -> Array:
    """Levenberg-Marquardt. A replicate that does not converge is NaN.

    A replicate has converged once, for the second time, an undamped step would lower the objective by less than
    `SMALL_GAIN` times its value at the start. In a flat valley the first such step can still be long.
    """
    coefficients, active, identity = start.copy(), np.arange(len(start)), np.eye(start.shape[1])
    value, (score, matrix) = squares.value(start, active), squares.derivatives(start, active)
    enough = SMALL_GAIN * value + 1e-24
    damping, arrivals = np.zeros(len(start)), np.zeros(len(start))
    for _ in range(MAX_STEPS):
        step = solve_symmetric(matrix[active], score[active])
        arriving = active[(step * score[active]).sum(axis=1) <= enough[active]]
        damping[arriving] = 0.0
        arrivals[arriving] += 1
        if (damping[active] > 0).any():
            ridge = damping[active] * np.trace(matrix[active], axis1=1, axis2=2) / len(identity)
            step = solve_symmetric(matrix[active] + ridge[:, None, None] * identity, score[active])
        trial = squares.value(coefficients[active] + step, active)
        better = trial <= value[active] * (1 + 1e-13)
        moved = active[better]
        coefficients[moved], value[moved] = coefficients[moved] + step[better], trial[better]
        damping[active] = np.where(better, damping[active] / 10, np.maximum(damping[active] * 10, 1e-8))
        if not len(active := active[(arrivals[active] < 2) & np.isfinite(value[active])]):
            break
        if len(moved := moved[arrivals[moved] < 2]):
            score[moved], matrix[moved] = squares.derivatives(coefficients[moved], moved)
    coefficients[arrivals < 2] = np.nan
    return coefficients


def find_root(equations: OfSome, information: OfSome, start: Array, tolerance: float = 1e-10) -> Array:
    """Damped Newton steps on well-scaled equations (R, k); `information` is minus their Jacobian. NaN if unsolved."""
    root, stuck = start.copy(), np.zeros(len(start), dtype=bool)
    values = equations(root, np.arange(len(root)))
    size = np.linalg.norm(values, axis=1)
    for _ in range(60):
        if not len(active := np.flatnonzero((size > tolerance) & ~stuck)):
            break
        step = project(pseudo_inverse(information(root[active], active)), values[active])
        for _ in range(20):
            trial = equations(root[active] + step, active)
            better = np.linalg.norm(trial, axis=1) < size[active]
            root[active[better]] += step[better]
            values[active[better]] = trial[better]
            stuck[active] = ~better
            # So near a root, only rounding error can spoil a whole step, and a shorter one would do no better.
            again = ~better & (size[active] > ROUNDING_NOISE)
            active, step = active[again], step[again] / 2
            if not len(active):
                break
        size = np.linalg.norm(values, axis=1)
    root[~(size <= np.where(stuck, ROUNDING_NOISE, tolerance))] = np.nan
    return root
