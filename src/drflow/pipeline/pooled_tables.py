"""One table from those of the imputed copies.

Whatever has a standard error is pooled by Rubin's rules. Of other tests the table has the median, and of other numbers
the mean.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.diagnostics.influence import SHOWN
from drflow.inference.cells import CELL, GAMMAS
from drflow.inference.intervals import Row, two_sided_p, wald
from drflow.inference.rubin import rubin
from drflow.inference.solvers import Array
from drflow.inference.terms import Term

IDENTITY = ["estimator", "term", *CELL]
# Columns of numbers that say what a row is about.
_PLACES = {*CELL, "other_visit", "row", "delta", "delta_reference", "time"}
_INFERENCE = [
    *("estimate", "std_error", "conf_low", "conf_high", "p_value", "se_method", "df"),
    *("boot_std_error", "boot_low", "boot_high"),
]
# In a table of tests: what `std_error` belongs to, and the column for their ratio.
_TESTED = {"difference": "statistic", "coefficient_of_outcome": "t"}
_MEDIANS = ("chi_square", "p_value")
_PLAIN = Term("", "mean", 0)


def pooled_rows(
    copies: Sequence[pd.DataFrame], identity: list[str], terms: Mapping[str, Term], level: float
) -> list[Row]:
    """Of tables with the column `estimate`."""
    stacked = _stacked(copies, identity)
    numbers = stacked.reindex(columns=["estimate", "std_error", "conf_low", "df", "boot_std_error", "boot_failed"])
    if "conf_low" not in stacked:
        # Its intervals are made after pooling.
        numbers["conf_low"] = 0.0
    columns = {name: values.to_numpy(float) for name, values in numbers.items()}
    places, rows = stacked.reindex(columns=[*identity, "note"]).to_dict("records"), []
    for members in stacked.groupby("_row").indices.values():
        row = {name: value for name in identity if pd.notna(value := places[members[0]][name])}
        notes = [note for at in members if pd.notna(note := places[at]["note"])][:1]
        by_copy = {name: values[members] for name, values in columns.items()}
        if lacking := len(copies) - np.isfinite(by_copy["estimate"]).sum():
            notes.insert(0, f"It has no value in {lacking} of the {len(copies)} imputed copies.")
        else:
            row |= _by_rubin(by_copy, terms.get(row.get("term", ""), _PLAIN), level)
        rows.append(row | ({"note": " ".join(notes)} if notes else {}))
    return rows


@np.errstate(all="ignore")
def _by_rubin(by_copy: Mapping[str, Array], term: Term, level: float) -> Row:
    scaled, slopes = term.to_interval_scale(by_copy["estimate"])
    if not np.isfinite(scaled).all() or (np.isnan(by_copy["conf_low"]) & ~np.isnan(by_copy["std_error"])).any():
        # A risk on the edge of its range has no logit, and no interval.
        return {"estimate": by_copy["estimate"].mean()}
    whole = rubin(scaled, by_copy["std_error"] / slopes, by_copy["df"])
    resampled = rubin(scaled, by_copy["boot_std_error"] / slopes, by_copy["df"])
    value = term.from_interval_scale(whole.estimate)
    slope = float(term.to_interval_scale(np.array(value))[1])
    row: Row = {"estimate": value, "boot_std_error": resampled.std_error * slope}
    row["boot_failed"] = np.fmax.reduce(by_copy["boot_failed"])
    if np.isnan(error := whole.std_error * slope):
        return row
    row |= {"std_error": error, "se_method": "rubin", "df": whole.df, "missing_information": whole.missing_information}
    return row | wald(term, value, error, level, whole.df)


def pooled_table(copies: Sequence[pd.DataFrame], terms: Mapping[str, Term], level: float) -> pd.DataFrame:
    first = copies[0]
    if all(copy.equals(first) for copy in copies) or not any(map(len, copies)):
        return first
    numbers = [name for name in first.select_dtypes(["number", "bool"]) if name not in _PLACES]
    identity = [name for name in first if name not in (*numbers, "note", "se_method")]
    table = _averaged(_stacked(copies, identity), numbers)[first.columns]
    # Each copy has folds of its own.
    table = table.drop(columns="fold", errors="ignore")
    if "std_error" not in first:
        return table
    if "estimate" in first:
        columns = first.columns.intersection(_INFERENCE)
        table[columns] = pd.DataFrame(pooled_rows(copies, identity, terms, level)).reindex(columns=columns)
    for tested in _TESTED.keys() & set(first):
        rows = pooled_rows([copy.rename(columns={tested: "estimate"}) for copy in copies], identity, {}, level)
        found = pd.DataFrame(rows).reindex(columns=["std_error", "df"])
        table["std_error"] = found["std_error"]
        table[_TESTED[tested]] = ratios = table[tested] / found["std_error"]
        if "p_value" in first:
            table["p_value"] = list(map(two_sided_p, ratios, found["df"]))
    return table


def _stacked(copies: Sequence[pd.DataFrame], identity: list[str]) -> pd.DataFrame:
    """With `_row`, the place in the pooled table. A copy's rows that have one identity go by their order."""
    numbered = [
        copy.assign(_order=copy.groupby(identity, dropna=False).cumcount() if identity else range(len(copy)))
        for copy in copies
    ]
    stacked = pd.concat([copy for copy in numbered if len(copy)], ignore_index=True)
    return stacked.assign(_row=stacked.groupby([*identity, "_order"], dropna=False, sort=False).ngroup())


def _averaged(stacked: pd.DataFrame, numbers: list[str]) -> pd.DataFrame:
    """A flag follows the majority, and a count stays whole if its mean is."""
    ways: dict[str, Any] = dict.fromkeys(stacked.columns.drop("_row"), "first")
    ways |= {name: "median" if name in _MEDIANS else "mean" for name in numbers}
    table = stacked.groupby("_row").agg(ways).reset_index(drop=True)
    for name in numbers:
        kind = stacked[name].dtype.kind
        if kind == "b" or (kind in "iu" and (table[name] % 1 == 0).all()):
            table[name] = table[name].round().astype(stacked[name].dtype)
    return table


def most_influential(copies: Sequence[pd.DataFrame], pooled: pd.DataFrame) -> pd.DataFrame:
    """Each copy lists its own rows. For each term, keep those whose changes add up to most."""
    term = [*GAMMAS, "estimator", "term"]
    listed = _stacked(copies, list(pooled.columns.drop(["change", "in_std_errors"])))
    ranked = pooled.loc[listed.groupby("_row")["change"].sum().abs().sort_values(ascending=False, kind="stable").index]
    kept = ranked.groupby(term, dropna=False).head(SHOWN).index
    order = pooled.assign(_term=pooled.groupby(term, dropna=False, sort=False).ngroup(), _size=-pooled["change"].abs())
    return order.loc[kept].sort_values(["_term", "_size"])[pooled.columns].reset_index(drop=True)


def with_spread_between(covariances: pd.DataFrame, each: pd.DataFrame) -> pd.DataFrame:
    """Rubin's total for the covariances of the visits, from their mean. `each` has every copy's estimates."""
    estimates = each.pivot(index=IDENTITY, columns="imputation", values="estimate")
    deviations = estimates.sub(estimates.mean(axis=1), axis=0).reset_index()
    one, other = (
        places[IDENTITY].merge(deviations, how="left")[estimates.columns].to_numpy()
        for places in (covariances, covariances.assign(visit=covariances["other_visit"]))
    )
    m = estimates.shape[1]
    return covariances.assign(covariance=covariances["covariance"] + (1 + 1 / m) * (one * other).sum(axis=1) / (m - 1))
