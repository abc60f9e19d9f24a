"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).

From m copies with estimates Q and variances U, the estimate is mean Q, and its variance T = mean U + (1 + 1/m) var Q.
With lambda = (1 + 1/m) var Q / T, and nu the degrees of freedom of one copy,

    1 / df = lambda^2 / (m - 1) + (nu + 3) / (nu (nu + 1) (1 - lambda)).
"""

from typing import NamedTuple

import numpy as np

from drflow.inference.solvers import Array


class Pooled(NamedTuple):
    estimate: float
    std_error: float
    df: float  # NaN for a normal interval
    missing_information: float


@np.errstate(all="ignore")
def rubin(estimates: Array, errors: Array, df: Array) -> Pooled:
    m, nu = len(estimates), df.mean()
    between = (1 + 1 / m) * (estimates - estimates[0]).var(ddof=1)
    total = (errors**2).mean() + between
    share = between / total
    inverse_df = share**2 / (m - 1) + (0 if np.isnan(nu) else (nu + 3) / (nu * (nu + 1) * (1 - share)))
    missing = share + (1 - share) * 2 * inverse_df / (1 + 3 * inverse_df)
    return Pooled(estimates.mean(), np.sqrt(total), 1 / inverse_df if inverse_df > 1e-12 else np.nan, missing)
