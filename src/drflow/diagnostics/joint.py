"""The covariance of a term's estimates across visits, and the band that covers all the visits at once."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from drflow.inference.cells import GAMMAS, matching, nearest_zero
from drflow.inference.estimation import Estimate
from drflow.inference.intervals import critical_value, two_sided_p, wald
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results
from drflow.results.tables import ResultTable

COLUMNS = ["other_visit", *GAMMAS, "estimator", "term", "covariance"]


@np.errstate(all="ignore")
def visit_covariance(by_visit: Sequence[tuple[Estimate, Array]], sampling: SamplingDesign) -> Diagnostics:
    """From one estimator's estimates at one gamma, each with its derivatives with respect to the case weights."""
    if len(by_visit) < 2:
        return Diagnostics()
    first, rows = by_visit[0][0], []
    shared = first.estimand.cell.row | {"estimator": first.estimator}
    visits = [estimate.estimand.cell.visit for estimate, _ in by_visit]
    for term in first.estimand.terms:
        influence = [term.gradient(estimate.parameters[None])[0] @ derivatives for estimate, derivatives in by_visit]  # type: ignore[index]
        covariance = sampling.covariance(np.array(influence))
        for (visit, other), value in zip(product(visits, visits), covariance.flat, strict=True):
            rows.append(shared | {"visit": visit, "other_visit": other, "term": term.name, "covariance": value})
    return Diagnostics({"visit_covariance": ResultTable(rows, COLUMNS)})


@np.errstate(all="ignore")
def simultaneous_bands(results: Results, level: float) -> Diagnostics:
    """For the estimator that has covariances, at the gamma nearest to zero."""
    if not len(results.tables.get("visit_covariance", [])):
        return Diagnostics()
    covariances, rows = nearest_zero(results.tables["visit_covariance"]), []
    estimates = matching(results.estimates, covariances.iloc[0], ["estimator", *GAMMAS])
    for name, entries in covariances.groupby("term", sort=False):
        by_visit = estimates[(estimates["term"] == name) & estimates["visit"].isin(entries["visit"])]
        if len(entries) != len(by_visit) ** 2 or not np.isfinite(entries["covariance"]).all():
            continue
        critical = largest_deviation(entries["covariance"].to_numpy().reshape(len(by_visit), -1), level)
        for row in by_visit.to_dict("records"):
            band = wald(results.terms[name], row["estimate"], row["std_error"], 1 - two_sided_p(critical), row["df"])
            rows.append(row | (band if np.isfinite(row["conf_low"]) else {}) | {"critical_value": critical})
    columns = [*GAMMAS, "estimator", "term", "estimate", "conf_low", "conf_high", "critical_value"]
    return Diagnostics({"simultaneous_bands": ResultTable(rows, columns)} if rows else {})


def largest_deviation(covariance: Array, level: float) -> float:
    """The `level` quantile of max |Z_t| / sd(Z_t) for a normal Z, to about 0.01. The draws are always the same."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, np.inf)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root, which unlike the eigenvectors is unique.
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    draws = np.random.default_rng(0).standard_normal((100_000, len(root)), dtype=np.float32)
    return max(float(np.quantile(np.abs(draws @ root).max(axis=1), level)), critical_value(level))
