"""The tilted odds of being missing."""

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import scatter, stop_gradient, take
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp
from drflow.models.mechanisms.missingness import Missingness


def calibration(mechanism: Missingness, group: int, tilt: Array, weights: Array) -> Glm:
    """The equations sum w H (1 - R - o) = 0 in one fit group, where o = R exp(H alpha + q) and `tilt` is q (R or 1, n).

    alpha is not the logistic fit unless q = 0.
    """
    rows, basis = mechanism.model.group_fits[group].rows, mechanism.model.bases[group]
    observed = mechanism.observed[rows]
    tilt = take(tilt, rows)
    # alpha absorbs anything that H spans. Taking that out first keeps exp(q) finite for outcomes far from zero.
    known = basis.columns[observed > 0]
    tilt = tilt - np.linalg.lstsq(known, stop_gradient(tilt)[:, observed > 0].T, rcond=1e-8)[0].T @ basis.columns.T
    top = stop_gradient(tilt)[:, observed > 0].max(axis=1, keepdims=True)
    level = top + np.log((exp(stop_gradient(tilt) - top) * observed).sum(axis=1, keepdims=True) / observed.sum())
    exposure = observed * exp(tilt - level)
    return Glm(basis, EXPONENTIAL, (1 - observed, exposure[0] if len(exposure) == 1 else exposure), take(weights, rows))


def solve_alpha(mechanism: Missingness, group: int, glm: Glm) -> Array:
    start = mechanism.model.group_fits[group].coefficients
    return glm.solve(None if start is None else -start)


def odds_of(mechanism: Missingness, group: int, glm: Glm, alpha: Array) -> Array:
    """o for all rows; zero outside the fit group."""
    rows = mechanism.model.group_fits[group].rows
    return scatter(glm.data[1] * exp(glm.predictor(alpha)), rows, len(mechanism.observed))


def capped(odds: Array, truncation: float) -> Array:
    """`truncate`: no probability of being observed, 1 / (1 + o), is below `truncation`."""
    return np.minimum(odds, 1 / truncation - 1) if truncation else odds
