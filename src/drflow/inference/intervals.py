"""The estimates table: standard errors, intervals and p-values."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from drflow.errors import count
from drflow.inference.cells import CELL, TEXT
from drflow.inference.estimation import Estimate
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import expit, logit
from drflow.inference.terms import NEGLIGIBLE, RATIOS, Term

COLUMNS = (
    *("estimator", "term", *CELL),
    *("estimate", "std_error", "conf_low", "conf_high", "p_value", "se_method"),
    *("boot_std_error", "boot_low", "boot_high", "boot_failed", "note", "df"),
)
Row = dict[str, Any]


def two_sided_p(z: float, df: float = math.nan) -> float:
    """Without degrees of freedom, from the normal distribution."""
    if math.isnan(df):
        return math.erfc(abs(z) / math.sqrt(2))
    from scipy.special import stdtr

    return 2 * stdtr(df, -abs(z))


def critical_value(level: float, df: float = math.nan) -> float:
    if math.isnan(df):
        return NormalDist().inv_cdf(0.5 + level / 2)
    from scipy.special import stdtrit

    return stdtrit(df, 0.5 + level / 2)


def estimate_rows(estimate: Estimate, draws: Array | None, level: float) -> list[Row]:
    with np.errstate(all="ignore"):
        return [
            _row(estimate, term, None if draws is None else draws[:, position], level)
            for position, term in enumerate(estimate.estimand.terms)
        ]


def estimates_table(rows: Sequence[Row]) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in COLUMNS:
        values = [row.get(name, np.nan) for row in rows]
        text = name in ("se_method", "note") or any(isinstance(value, str) for value in values)
        columns[name] = pd.array(values, dtype=TEXT) if text else np.array(values, None if name == "visit" else float)
    return pd.DataFrame(columns, copy=False)


def _row(estimate: Estimate, term: Term, draws: Array | None, level: float) -> Row:
    cell = {name: value for name, value in vars(estimate.estimand.cell).items() if value is not None}
    row = {"estimator": estimate.estimator, "term": term.name} | cell
    notes = [estimate.note] if estimate.note else []
    if estimate.parameters is not None:
        row |= _numbers(estimate, estimate.parameters[None], term, draws, level, notes)
    return row | ({"note": " ".join(notes)} if notes else {})


def _numbers(
    estimate: Estimate, parameters: Array, term: Term, draws: Array | None, level: float, notes: list[str]
) -> Row:
    value = float(term.value(parameters)[0])
    if not math.isfinite(value):
        notes.append("The ratio is undefined, because an arm's mean is on or beyond the edge of its range.")
        return {}
    noise = term.noise(parameters)
    value = value if abs(value) > noise else 0.0
    row: Row = {"estimate": value}
    if estimate.method == "none":
        return row
    kept = np.empty(0) if draws is None else draws[~np.isnan(draws)]
    if draws is not None:
        row["boot_failed"], kind = len(draws) - len(kept), "survey" if estimate.replication else "bootstrap"
        if len(kept) < len(draws):
            notes.append(f"{len(draws) - len(kept):,} of {len(draws):,} {kind} replicates failed and are left out.")
    if len(kept) > 1 and estimate.replication is None:
        low, high = np.quantile(kept, [(1 - level) / 2, (1 + level) / 2])
        row |= {"boot_std_error": kept.std(ddof=1), "boot_low": low, "boot_high": high}
    small = estimate.jackknife[estimate.estimand.terms.index(term)] if estimate.jackknife else None
    if small and small.unsolved:
        row["unsolved"] = small.unsolved
        notes.append(
            f"There is no solution without any one of {count(small.unsolved, 'unit')}, so the interval is too narrow."
        )
    if estimate.replication is not None:
        if draws is not None and len(kept) > 1:
            error = estimate.replication.std_error(
                value * np.log(draws / value) if term.kind in RATIOS else draws - value
            )
            row |= {"std_error": error, "se_method": "replicate_weights", "df": estimate.df}
            row |= wald(term, value, error, level, estimate.df)
    elif small and math.isfinite(small.std_error):
        row |= {"std_error": small.std_error, "se_method": "jackknife", "df": small.df}
        row |= wald(term, value, small.std_error, level, small.df)
    elif estimate.covariance is not None:
        gradient = term.gradient(parameters)[0]
        error = math.sqrt(max(gradient @ estimate.covariance @ gradient, 0.0))
        row |= {"std_error": error, "se_method": estimate.method, "df": estimate.df}
        row |= wald(term, value, error, level, estimate.df)
    if term.kind == "risk" and not NEGLIGIBLE < value < 1 - NEGLIGIBLE:
        outside = row["out_of_range"] = not -NEGLIGIBLE <= value <= 1 + NEGLIGIBLE
        notes.append(f"The risk is {'outside' if outside else 'on the edge of'} [0, 1], so it has no interval.")
        row |= {"conf_low": np.nan, "conf_high": np.nan}
    elif row.get("std_error", np.inf) <= noise:
        notes.append("The outcomes behind it do not vary, so it has no interval.")
        row = {"estimate": value}
    return row


def with_intervals(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """A table of estimates and their standard errors, with Wald intervals on their own scale."""
    margin = table["std_error"] * [critical_value(level, df) for df in table.get("df", [math.nan] * len(table))]
    return table.assign(conf_low=table["estimate"] - margin, conf_high=table["estimate"] + margin)


def conclusions(rows: pd.DataFrame) -> Array:
    known = rows["conf_low"].notna()
    return np.select([~known, rows["conf_low"] > 0, rows["conf_high"] < 0], ["", "above 0", "below 0"], "includes 0")


def wald(term: Term, value: float, error: float, level: float, df: float = math.nan) -> dict[str, float]:
    """Ratios on the log scale, and risks on the logit scale."""
    sides = np.array([-1.0, 1.0]) * critical_value(level, df)
    if term.kind in RATIOS:
        value, error = math.log(value), error / value
        low, high = np.exp(value + sides * error)
    elif term.kind == "risk":
        low, high = expit(logit(np.array(value)) + sides * error / np.float64(value * (1 - value)))
    else:
        low, high = value + sides * error
    tested = term.kind not in ("mean", "risk") and error > 0
    return {"conf_low": low, "conf_high": high, "p_value": two_sided_p(value / error, df) if tested else np.nan}
