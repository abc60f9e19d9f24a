"""Whether a term differs between the levels of a column: a Wald test, on the scale of the term's interval."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.inference.cells import CELL
from drflow.inference.solvers import Array
from drflow.results.results import Results

COLUMNS = ["by", "estimator", "term", *CELL, "levels", "statistic", "p_value"]


def heterogeneity(by: str, subgroups: Sequence[Results]) -> Iterator[dict[str, Any]]:
    """A subgroup without an interval for a term is left out of its test."""
    stacked = pd.concat([group.estimates.assign(_group=at) for at, group in enumerate(subgroups)])
    for place, listed in stacked.groupby(COLUMNS[1:6], dropna=False, sort=False):
        rows = listed[listed["conf_low"].notna() & (listed["std_error"] > 0)]
        row = dict(zip(COLUMNS, (by, *place, len(rows)), strict=False))
        if len(rows) < 2:
            yield row
            continue
        values, slopes = (
            subgroups[rows["_group"].iloc[0]].terms[row["term"]].to_interval_scale(rows["estimate"].to_numpy())
        )
        deviations = [subgroups[group].deviations for group in rows["_group"]]
        shared = [each[at] for each, at in zip(deviations, rows.index, strict=True) if each is not None]
        errors, df = rows["std_error"].to_numpy() / slopes, rows["df"].to_numpy()
        yield row | (
            _correlated(values, errors, df, np.array(shared))
            if len(shared) == len(rows)
            else _welch(values, errors, df)
        )


def _welch(values: Array, errors: Array, df: Array) -> dict[str, float]:
    """Cochran's Q, referred to Welch's (1951) F distribution if the variances have degrees of freedom."""
    k, weights = len(values), errors**-2
    q = weights @ (values - np.average(values, weights=weights)) ** 2
    spread = np.nansum((1 - weights / weights.sum()) ** 2 / df) / (k**2 - 1)
    return _tested(q, k - 1, 1 / (1 + 2 * (k - 2) * spread), 1 / (3 * spread) if spread else np.nan)


def _correlated(values: Array, errors: Array, df: Array, deviations: Array) -> dict[str, float]:
    """Subgroups that share clusters. The F distribution is that of Korn and Graubard (1990)."""
    correlation, k = deviations @ deviations.T, len(values)
    np.fill_diagonal(correlation, 1.0)
    contrasts, d = np.diff(np.eye(k), axis=0), np.fmin.reduce(df)
    covariance = contrasts @ (correlation * np.outer(errors, errors)) @ contrasts.T
    if d - k + 2 <= 0 or np.linalg.matrix_rank(covariance) < k - 1:
        return {}
    q = float(contrasts @ values @ np.linalg.solve(covariance, contrasts @ values))
    return _tested(q, k - 1, 1.0 if np.isnan(d) else (d - k + 2) / d, d - k + 2)


def _tested(q: float, contrasts: int, shrinkage: float, df: float) -> dict[str, float]:
    from scipy.special import chdtrc, fdtrc

    p = chdtrc(contrasts, q) if np.isnan(df) else fdtrc(contrasts, df, shrinkage * q / contrasts)
    return {"statistic": q, "p_value": p}
