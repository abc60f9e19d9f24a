"""Solvers for problems that are not convex: least squares, and systems of equations."""

from collections.abc import Callable

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import project, pseudo_inverse, solve_symmetric

# From coefficients (R, k): the mean square (R,), then minus the gradient and a positive Hessian of half of it.
Squares = Callable[[Array], tuple[Array, Array, Array]]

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
    coefficients = start.copy()
    value, score, matrix = squares(coefficients)
    enough = SMALL_GAIN * value + 1e-24
    damping = np.zeros(len(start))
    converged = np.zeros(len(start), dtype=bool)
    arrivals = np.zeros(len(start))
    identity = np.eye(start.shape[1])
    for _ in range(MAX_STEPS):
        step = solve_symmetric(matrix, score)
        arriving = (step * score).sum(axis=1) <= enough
        damping[arriving] = 0.0
        if (damping > 0).any():
            ridge = damping * np.trace(matrix, axis1=1, axis2=2) / len(identity)
            step = solve_symmetric(matrix + ridge[:, None, None] * identity, score)
        trial = squares(coefficients + step)
        better = (trial[0] <= value * (1 + 1e-13)) & ~converged
        coefficients[better] += step[better]
        for kept, new in zip((value, score, matrix), trial, strict=True):
            kept[better] = new[better]
        damping = np.where(better, damping / 10, np.maximum(damping * 10, 1e-8))
        arrivals += arriving
        converged = arrivals >= 2
        if (converged | ~np.isfinite(value)).all():
            break
    coefficients[~converged] = np.nan
    return coefficients


def find_root(
    equations: Callable[[Array], Array], information: Callable[[Array], Array], start: Array, tolerance: float = 1e-10
) -> Array:
    """Damped Newton steps on well-scaled equations (R, k); `information` is minus their Jacobian. NaN if unsolved."""
    root = start.copy()
    values = equations(root)
    size = np.linalg.norm(values, axis=1)
    stuck = np.zeros(len(root), dtype=bool)
    for _ in range(60):
        moving = (size > tolerance) & ~stuck
        if not moving.any():
            break
        step = project(pseudo_inverse(information(root)), values)
        for _ in range(20):
            trial = equations(root + step)
            better = moving & (np.linalg.norm(trial, axis=1) < size)
            root[better] += step[better]
            values[better] = trial[better]
            moving &= ~better
            # So near a root, only rounding error can spoil a whole step, and a shorter one would do no better.
            stuck |= moving & (size <= ROUNDING_NOISE)
            moving &= ~stuck
            if not moving.any():
                break
            step /= 2
        stuck |= moving
        size = np.linalg.norm(values, axis=1)
    root[~(size <= np.where(stuck, ROUNDING_NOISE, tolerance))] = np.nan
    return root
