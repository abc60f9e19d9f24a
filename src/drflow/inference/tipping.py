"""Solving for the points at which an interval's limit reaches zero. Each evaluation is dear, so all go together."""

from collections.abc import Callable

import numpy as np

from drflow.inference.solvers import Array

MOST_STEPS = 60


def reach(family: str, outcome_sd: float) -> float:
    """How far out delta is searched, in the outcome's units or on the scale of its link."""
    return {"binomial": 16.0, "poisson": 8.0}.get(family, 1024 * (outcome_sd or 1.0))


def rungs(farthest: float) -> Array:
    """Values of delta between which a crossing is looked for, with 0 in the middle."""
    outwards = farthest / np.array([2048, 512, 128, 32, 8, 2, 1])
    return np.concatenate([-outwards[::-1], [0.0], outwards])


def nearest_bracket(points: Array, values: Array) -> int | None:
    """The i such that the sign changes between points i and i + 1, and does so nearest to 0."""
    changes = np.flatnonzero(((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(values[:-1] + values[1:]))
    return int(changes[np.abs(points[changes] + points[changes + 1]).argmin()]) if len(changes) else None


@np.errstate(all="ignore")
def roots(function: Callable[[Array], Array], ends: Array, values: Array, tolerance: float) -> Array:
    """One in each bracket `ends` (2, k), by the Illinois method. NaN where the function stays beyond the tolerance."""
    (a, b), (at_a, at_b) = ends, values
    for _ in range(MOST_STEPS):
        if not (unsettled := np.abs(at_b) > tolerance).any():
            break
        c = np.where(unsettled, b - at_b * (b - a) / (at_b - at_a), b)
        at_c = np.where(unsettled, function(c), at_b)
        crossed = (at_c > 0) != (at_b > 0)
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c, at_c
    return np.where(np.abs(at_b) <= tolerance, b, np.nan)
