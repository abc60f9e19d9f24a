"""Drawing the missing values of one variable, given predictors.

A draw is proper, in Rubin's sense, because its model is fitted with the weights of a Bayesian bootstrap.
"""

import numpy as np

from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis, orthonormalise, triangle
from drflow.inference.solvers.choice import Choice

DONORS = 5


def matched(x: Array, y: Array, weights: Array, new: Array, random: np.random.Generator) -> Array:
    """Predictive mean matching: the value of one of the donors whose predictions are nearest (Little, 1988)."""
    x, new = _orthonormal(x, new)
    ridge = 1e-6 * len(x) * np.eye(x.shape[1])
    drawn = np.linalg.solve(x.T * weights @ x + ridge, x.T * weights @ y)
    # Rounded, so that donors with the same predictors tie.
    predicted, wanted = (
        np.round((values - y.mean()) / (y.std() or 1), 9) for values in (x @ (x.T @ y) / len(x), new @ drawn)
    )
    order = np.argsort(predicted, kind="stable")
    predicted, width = predicted[order], min(2 * DONORS, len(y))
    around = np.clip(np.searchsorted(predicted, wanted) - DONORS, 0, len(y) - width)[:, None] + np.arange(width)
    nearest = np.argsort(np.abs(predicted[around] - wanted[:, None]), axis=1, kind="stable")
    each = np.arange(len(new))
    chosen = predicted[around[each, nearest[each, random.integers(min(DONORS, width), size=len(new))]]]
    # Among tied donors, by the bootstrap's weights.
    ends = np.concatenate([[0], np.cumsum(weights[order])])
    first, last = np.searchsorted(predicted, chosen), np.searchsorted(predicted, chosen, side="right")
    return y[order][np.clip(np.searchsorted(ends, random.uniform(ends[first], ends[last])) - 1, first, last - 1)]


def classified(x: Array, y: Array, weights: Array, new: Array, random: np.random.Generator) -> Array:
    """Multinomial logistic regression, with a few light rows of every level against separation (White et al., 2010)."""
    levels, codes = np.unique(y, return_inverse=True)
    if len(levels) == 1:
        return np.full(len(new), levels[0])
    x, new = _orthonormal(x, new)
    size, indicators = x.shape[1], np.eye(len(levels))[:, 1:]
    added = np.tile(x.mean(axis=0) + np.vstack([np.diag(x.std(axis=0)), -np.diag(x.std(axis=0))]), (len(levels), 1))
    codes = np.concatenate([codes, np.repeat(np.arange(len(levels)), 2 * size)])
    weights = np.concatenate([weights, np.full(len(added), size / len(added))])
    with np.errstate(all="ignore"):
        coefficients = Choice(Basis(np.vstack([x, added])), indicators, indicators[codes].T, weights[None]).solve()
    if not np.isfinite(coefficients).all():
        raise InputError("its model did not converge. Merge its rare levels.")
    utilities = new @ coefficients.reshape(-1, size).T @ indicators.T
    return levels[(utilities + random.gumbel(size=utilities.shape)).argmax(axis=1)]


def _orthonormal(x: Array, new: Array) -> tuple[Array, Array]:
    """With an intercept. Of too many predictors for the rows, the last are left out."""
    centre = x.mean(axis=0)
    x, new = (np.column_stack([np.ones(len(rows)), rows - centre]) for rows in (x, new))
    transform = orthonormalise(triangle(x))[0][:, : max(len(x) // 2, 1)]
    return x @ transform, new @ transform
