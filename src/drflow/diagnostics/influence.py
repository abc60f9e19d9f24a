"""The rows on which an estimate depends most."""

import numpy as np
import pandas as pd

from drflow.inference.cells import GAMMAS
from drflow.inference.estimation import Estimate
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable

SHOWN = 5
COLUMNS = [*GAMMAS, "estimator", "term", "row", "change", "in_std_errors"]


@np.errstate(all="ignore")
def influential_rows(estimate: Estimate, derivatives: Array, sampling: SamplingDesign, rows: Array) -> Diagnostics:
    """To first order, leaving a subject out moves the estimate by minus its weight times the derivative.

    `rows` gives each subject's place in the table. The result counts them from 1.
    """
    assert estimate.parameters is not None and estimate.covariance is not None
    where, table = estimate.estimand.cell.row | {"estimator": estimate.estimator}, []
    first = ~pd.Index(rows).duplicated()  # where counts were expanded, a row has several subjects
    shown = min(SHOWN, first.sum())
    for term in estimate.estimand.terms:
        gradient = term.gradient(estimate.parameters[None])[0]
        change = -(gradient @ derivatives) * (1.0 if sampling.sampling_weights is None else sampling.sampling_weights)
        if not (error := np.sqrt(gradient @ estimate.covariance @ gradient)) > 0:
            continue
        for at in sorted(np.argpartition(-np.abs(change) * first, shown - 1)[:shown], key=lambda at: -abs(change[at])):
            row = {"row": int(rows[at]) + 1, "change": change[at], "in_std_errors": change[at] / error}
            table.append(where | {"term": term.name} | row)
    return Diagnostics({"influential_rows": ResultTable(table, COLUMNS)})
