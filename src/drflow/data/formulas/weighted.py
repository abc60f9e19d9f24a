"""The centres, scales and knots of a formula, when a row stands for more or fewer subjects than one.

With whole frequencies, each is what the expanded rows would give.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from drflow.errors import InputError


def mean_and_sd(values: np.ndarray, frequencies: np.ndarray | None) -> tuple[float, float]:
    """Of the values that are known. Without any spread, the standard deviation is taken to be 1."""
    known = np.isfinite(values)
    weights = np.ones(known.sum()) if frequencies is None else frequencies[known]
    if weights.sum() <= 1:
        return 0.0, 1.0
    mean = np.average(values[known], weights=weights)
    return mean, np.sqrt(weights @ (values[known] - mean) ** 2 / (weights.sum() - 1)) or 1.0


def nelson_aalen(
    times: np.ndarray, events: np.ndarray, frequencies: np.ndarray | None
) -> Callable[[np.ndarray], np.ndarray]:
    """The cumulative hazard as a function of time, from the rows in which both are known."""
    known = ~np.isnan(times + events)
    if not np.isin(events[known], (0, 1)).all():
        raise InputError("the event in nelson_aalen() must be true or false, as in nelson_aalen(days, status == 1).")
    weights = np.ones(known.sum()) if frequencies is None else frequencies[known]
    distinct, position = np.unique(times[known], return_inverse=True)
    at_risk = np.cumsum(np.bincount(position, weights)[::-1])[::-1]
    jumps = np.bincount(position, weights * events[known]) / np.where(at_risk > 0, at_risk, 1)
    hazard = np.append(0.0, np.cumsum(jumps))
    return lambda at: np.where(np.isnan(at), np.nan, hazard[np.searchsorted(distinct, at, side="right")])


def _quantiles(values: np.ndarray, frequencies: np.ndarray, shares: np.ndarray) -> list[float]:
    """With the subjects lined up in order, the average over the one subject's width that starts at share (N - 1)."""
    distinct, position = np.unique(values, return_inverse=True)
    ends = np.cumsum(np.bincount(position, frequencies))
    averages = []
    for start in shares * (ends[-1] - 1):
        inside = np.diff(np.clip(ends - start, 0, 1), prepend=0)
        averages.append(float(inside @ distinct / inside.sum()))
    return averages


def weighted_basis(
    name: str, options: dict[str, Any], values: np.ndarray, frequencies: np.ndarray | None
) -> tuple[Callable[..., Any], dict[str, Any]]:
    """formulaic's function, and the options that fix whatever it would otherwise take from the unweighted rows."""
    from formulaic.transforms import TRANSFORMS

    function, df = TRANSFORMS[name], options.get("df")
    if frequencies is None:
        return function, options
    if name == "poly":
        return partial(function, _state=_recurrence(values, frequencies, options.get("degree", 1))), options
    if name == "bs" and df and "knots" not in options:
        inner = df - options.get("degree", 3) - bool(options.get("include_intercept"))
        if inner > 0:
            knots = _quantiles(values, frequencies, np.linspace(0, 1, inner + 2)[1:-1])
            return function, options | {"df": None, "knots": knots}
    if name == "cr" and options.get("constraints") == "center":
        # Its knots lie among the distinct values, which no weight changes.
        free = function(values, **(options | {"constraints": None, "df": df and df + 1}))
        return function, options | {"constraints": np.average(list(free.values()), axis=1, weights=frequencies)}
    return function, options


def _recurrence(values: np.ndarray, frequencies: np.ndarray, degree: int) -> dict[str, dict[int, float]]:
    """Of the orthogonal polynomials: p[k + 1] = (x - alpha[k]) p[k] - norms2[k] / norms2[k - 1] p[k - 1]."""
    alpha, norms = {}, {-1: 1.0}
    previous, present = np.zeros_like(values), np.ones_like(values)
    for k in range(degree + 1):
        norms[k] = frequencies @ present**2
        alpha[k] = frequencies @ (values * present**2) / norms[k]
        previous, present = present, (values - alpha[k]) * present - norms[k] / norms[k - 1] * previous
    return {"alpha": alpha, "norms2": norms}
