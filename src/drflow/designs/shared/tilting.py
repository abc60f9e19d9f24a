"""The tilted odds of being missing."""

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import plain, scatter, take
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import EXPONENTIAL, exp
from drflow.models.mechanisms.missingness import Response


def calibration(gate: Response, stratum: int, tilt: Array, weights: Array) -> Glm:
    """The equations sum w H (1 - R - o) = 0 in one stratum, where o = R exp(H alpha + q) and `tilt` is q (R or 1, n).

    alpha is not the logistic fit unless q = 0.
    """
    rows, basis = gate.model.parts[stratum].rows, gate.model.bases[stratum]
    seen = gate.stayed[rows]
    tilt = take(tilt, rows)
    # alpha absorbs anything that H spans. Taking that out first keeps exp(q) finite for outcomes far from zero.
    known = basis.columns[seen > 0]
    tilt = tilt - np.linalg.lstsq(known, plain(tilt)[:, seen > 0].T, rcond=1e-8)[0].T @ basis.columns.T
    top = plain(tilt)[:, seen > 0].max(axis=1, keepdims=True)
    level = top + np.log((exp(plain(tilt) - top) * seen).sum(axis=1, keepdims=True) / seen.sum())
    exposure = seen * exp(tilt - level)
    return Glm(basis, EXPONENTIAL, (1 - seen, exposure[0] if len(exposure) == 1 else exposure), take(weights, rows))


def solve_alpha(gate: Response, stratum: int, glm: Glm) -> Array:
    start = gate.model.parts[stratum].coefficients
    return glm.solve(None if start is None else -start)


def odds_of(gate: Response, stratum: int, glm: Glm, alpha: Array) -> Array:
    """o for all rows; zero outside the stratum."""
    return scatter(glm.data[1] * exp(glm.predictor(alpha)), gate.model.parts[stratum].rows, len(gate.stayed))


def capped(odds: Array, floor: float) -> Array:
    """`truncate`: no probability of being observed, 1 / (1 + o), is below the floor."""
    return np.minimum(odds, 1 / floor - 1) if floor else odds
