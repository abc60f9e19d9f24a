"""The covariance of a term's estimates across visits, and the band that covers all the visits at once."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from drflow.diagnostics import Diagnostics
from drflow.inference.estimation import Estimate
from drflow.inference.intervals import critical_value, estimate_rows, two_sided_p
from drflow.inference.resampling import Units
from drflow.inference.solvers import Array
from drflow.results.tables import Tidy

COLUMNS = ["other_visit", "gamma", "gamma_reference", "estimator", "term", "covariance"]


@np.errstate(all="ignore")
def visit_covariance(by_visit: Sequence[tuple[Estimate, Array]], units: Units) -> Diagnostics:
    """From one estimator's estimates at one gamma, each with its derivatives with respect to the case weights."""
    if len(by_visit) < 2:
        return Diagnostics()
    first, rows = by_visit[0][0], []
    shared = first.estimand.place | {"estimator": first.estimator}
    visits = [each.estimand.visit for each, _ in by_visit]
    for term in first.estimand.terms:
        influence = [term.gradient(each.parameters[None])[0] @ own for each, own in by_visit]  # type: ignore[index]
        for (visit, other), value in zip(
            product(visits, visits), units.covariance(np.array(influence)).flat, strict=True
        ):
            rows.append(shared | {"visit": visit, "other_visit": other, "term": term.name, "covariance": value})
    return Diagnostics({"visit_covariance": Tidy(rows, COLUMNS)})


def simultaneous_bands(estimates: Sequence[Estimate], covariances: pd.DataFrame, level: float) -> Diagnostics:
    """For the estimator that has covariances, at the gamma nearest to zero."""
    own = [
        each for each in estimates if each.estimator == covariances["estimator"].iloc[0] and each.covariance is not None
    ]
    nearest = min((each.estimand for each in own), key=lambda each: (np.abs(each.point).sum(), each.point))
    own, rows = [each for each in own if each.estimand.point == nearest.point], []
    for name in ("gamma", "gamma_reference"):
        covariances = covariances[covariances[name].fillna(0) == (getattr(nearest, name) or 0)]
    for position, term in enumerate(nearest.terms):
        matrix = covariances.loc[covariances["term"] == term.name, "covariance"].to_numpy()
        if len(matrix) != len(own) ** 2 or not np.isfinite(matrix).all():
            continue
        critical = largest_deviation(matrix.reshape(len(own), -1), level)
        for each in own:
            row = estimate_rows(each, None, 1 - two_sided_p(critical))[position]
            rows.append(row | {"critical_value": critical})
    columns = ["gamma", "gamma_reference", "estimator", "term", "estimate", "conf_low", "conf_high", "critical_value"]
    return Diagnostics({"simultaneous_bands": Tidy(rows, columns)} if rows else {})


def largest_deviation(covariance: Array, level: float) -> float:
    """The `level` quantile of max |Z_t| / sd(Z_t) for a normal Z, to about 0.01. The draws are always the same."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, np.inf)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root, which unlike the eigenvectors is unique.
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    draws = np.random.default_rng(0).standard_normal((100_000, len(root)), dtype=np.float32)
    return max(float(np.quantile(np.abs(draws @ root).max(axis=1), level)), critical_value(level))
