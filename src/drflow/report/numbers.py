"""Numbers with as many digits as their precision warrants."""

import math
from typing import Any

import pandas as pd


def rounded(value: float, error: float = math.nan) -> str:
    """To the second significant digit of the standard error; without one, to three of its own."""
    if not math.isfinite(value):
        return ""
    scale = error if math.isfinite(error) and error > 1e-9 * abs(value) else abs(value) / 10
    if scale == 0:
        return "0"
    decimals = max(1 - math.floor(math.log10(scale)), 0)
    if decimals > 7 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def interval(row: Any, low: str = "conf_low", high: str = "conf_high") -> str:
    if pd.isna(row[low]):
        return ""
    return f"{rounded(row[low], precision(row))} to {rounded(row[high], precision(row))}"


def precision(row: Any) -> float:
    """The standard error, unless a few wild replicates have made it wider than the interval."""
    width = (row["conf_high"] - row["conf_low"]) / 2
    return width if width < row["std_error"] else row["std_error"]


def p_value(p: float) -> str:
    return "" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


_HEADINGS = {
    "p_value": "p",
    "std_error": "Std. error",
    "in_std_errors": "In std. errors",
    "conf_low": "From",
    "conf_high": "To",
    "e_value": "E-value",
    "e_value_of_interval": "E-value of the interval",
    "explained_share": "Explained",
    **{name: name.upper() for name in ("rmse", "mae", "sd", "iqr")},
}


def heading(column: str) -> str:
    """Of one of drflow's own columns. A heading that holds a user's names keeps their spelling."""
    if "=" in column:
        return column
    return _HEADINGS.get(column) or column[0].upper() + (column[1:] if " " in column else column[1:].replace("_", " "))


def cell(value: Any, column: str = "") -> str:
    """Any value of a diagnostic table."""
    if pd.isna(value):
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column in ("visit", "horizon", "row"):
        return f"{value:.12g}"
    if column == "p_value":
        return p_value(value)
    if column.endswith("share"):
        return f"{value:.1%}"
    return f"{value:,.0f}" if float(value).is_integer() and abs(value) < 1e12 else rounded(float(value))


def percent(level: float) -> str:
    return f"{100 * level:g}%"
