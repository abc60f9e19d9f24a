"""The bootstrap's distribution, as histograms."""

from collections.abc import Sequence

import numpy as np

from drflow.inference.cells import GAMMAS
from drflow.inference.estimation import Estimate
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable

BINS = 30
COLUMNS = [*GAMMAS, "estimator", "term", "low", "high", "count"]


def bootstrap_distribution(runs: Sequence[tuple[Estimate, Array]]) -> Diagnostics:
    """Wild replicates, more than 5 interquartile ranges beyond the quartiles, get a bin of their own on each side."""
    rows = []
    for estimate, draws in runs:
        for term, values in zip(estimate.estimand.terms, draws.T, strict=False):
            values = values[~np.isnan(values)]
            if len(values) < 2:
                continue
            first, third = np.quantile(values, [0.25, 0.75])
            tame = values[np.abs(values - np.clip(values, first, third)) <= 5 * (third - first)]
            if not len(tame) or np.ptp(tame) <= 1e-9 * np.abs(tame).max():
                continue
            counts, edges = np.histogram(tame, BINS)
            below, above = (values < edges[0]).sum(), (values > edges[-1]).sum()
            bins = zip([-np.inf, *edges], [*edges, np.inf], [below, *counts, above], strict=True)
            where = estimate.estimand.cell.row | {"estimator": estimate.estimator, "term": term.name}
            rows += [where | {"low": low, "high": high, "count": int(number)} for low, high, number in bins]
    return Diagnostics({"bootstrap_distribution": ResultTable(rows, COLUMNS)} if rows else {})
