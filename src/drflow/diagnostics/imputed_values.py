"""How the imputed values of each column are distributed, beside the observed ones."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.tables.columns import Column, as_category, is_missing, pick
from drflow.data.tables.table import Table
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable

BINS = 15
COLUMNS = ["column", "level", "low", "high", "observed_share", "imputed_share"]


def imputed_values(table: Table, rows: Array) -> Diagnostics:
    rows = np.unique(rows[rows >= 0])
    shares = [
        {"column": name} | share
        for name, column in table.before_imputation.items()
        for share in _shares(pick(column, rows), pick(table[name], rows))
    ]
    return Diagnostics({"imputed_values": ResultTable(shares, COLUMNS, ["level"])} if shares else {})


def _shares(before: Column, after: Column) -> Iterator[dict[str, Any]]:
    """The bins are those of the observed values, and so the same in every copy. The outer ones are open."""
    groups = ~is_missing(before), is_missing(before) & ~is_missing(after)
    if not all(group.any() for group in groups):
        return
    bins: list[dict[str, Any]]
    if isinstance(after, pd.Categorical) or len(pd.unique(before)) <= 3:
        levels = as_category(before).categories
        codes, bins = as_category(after).set_categories(levels).codes, [{"level": level} for level in levels]
    else:
        edges = np.histogram_bin_edges([], BINS, tuple(np.nanquantile(np.asarray(before), [0.005, 0.995])))
        codes = np.searchsorted(edges[1:-1], after, side="right")
        bins = [{"low": low, "high": high} for low, high in pairwise(edges)]
    for code, row in enumerate(bins):
        yield row | {
            "observed_share": np.mean(codes[groups[0]] == code),
            "imputed_share": np.mean(codes[groups[1]] == code),
        }
