"""Solving for the points at which an interval's limit reaches zero. Each evaluation is dear, so all go together."""

from collections.abc import Callable

import numpy as np

from drflow.inference.solvers import Array

MOST_STEPS = 60


def rungs(family: str, outcome_sd: float) -> Array:
    """The sizes of delta at which a crossing is looked for, in the outcome's units or on the scale of its link."""
    if family == "gaussian":
        return (outcome_sd or 1.0) * 4.0 ** np.arange(-1, 6)
    return 2.0 ** np.arange(5) / (2 if family == "poisson" else 1)


@np.errstate(all="ignore")
def roots(function: Callable[[Array], Array], ends: Array, values: Array, tolerance: Array) -> Array:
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
