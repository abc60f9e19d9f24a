"""What the grid of gamma shows about the conclusion, and what it cannot show."""

import numpy as np
import pandas as pd

from drflow.designs.nonmonotone.diagnostics import has_collapsed
from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.inference.cells import GAMMAS, matching
from drflow.inference.intervals import conclusions
from drflow.report.content import Report
from drflow.report.numbers import rounded


def _implied(report: Report[Nonmonotone]) -> pd.DataFrame:
    """The rows of `sensitivity` for the headline's arms, where they have missing outcomes."""
    table = report.results.tables["sensitivity"]
    if arms := report.head.term.arms:
        table = table[table["arm"].isin([f"{report.study.group} = {arm}" for arm in arms])]
    return table[table["missing"] > 0]


def moved(report: Report[Nonmonotone]) -> str:
    """How far the grid took the missing outcomes from where the headline has them, at the last visit that has any."""
    table, row, spans = _implied(report), report.head.lead, []
    if table.empty:
        return ""
    for arm, rows in table[table["visit"] == table["visit"].iloc[-1]].groupby("arm", sort=False):
        start = matching(rows, row, GAMMAS)["missing_mean"].mean()
        binary = report.results.family == "binomial"
        moves = (rows["missing_mean"] - start) * (100 if binary else 1)
        if moves.notna().any():
            low, high = (rounded(value, moves.abs().max() / 2) for value in (moves.min(), moves.max()))
            whose = report.words.text(f" with {arm}") if report.study.group else ""
            spans.append(f"{low} to {high}{' percentage points' * binary}{whose}")
    units = "" if report.results.family == "binomial" else ", in the outcome's units"
    return f" The grid moved the mean of the missing outcomes by {', and by '.join(spans)}{units}." if spans else ""


def tipping_point(report: Report[Nonmonotone]) -> str:
    row, grid = report.head.lead, report.head.grid
    if "tipping_points" not in report.results.tables or pd.isna(row["p_value"]):
        return ""
    tips = matching(report.results.tables["tipping_points"], row, ["term", "visit", "gamma_reference"])
    held = "" if pd.isna(row["gamma_reference"]) else ", with the reference arm held as it is"
    curve = matching(grid, row, ["gamma_reference"])
    if tips.empty:
        changed = (conclusions(grid) != conclusions(grid.loc[[row.name]])[0]) & grid["conf_low"].notna()
        both = f" With both arms' gammas free, the conclusion changes at {changed.sum()} of {len(grid)} pairs."
        none = f" There is no tipping point within the grid{held}, which says nothing of larger shifts."
        return (_cannot_tell(report, _towards_a_change(curve, row)) or none) + (both if held and changed.any() else "")
    tip = tips.loc[(tips["gamma"] - row["gamma"]).abs().idxmin()]
    # The crossing is interpolated from the first value beyond it, which must be sound too.
    outwards = (curve["gamma"] - row["gamma"]) / (tip["gamma"] - row["gamma"])
    on_the_way = curve[outwards.between(0, outwards[(outwards >= 1) & curve["conf_low"].notna()].min())]
    state = tip["interval_above_it" if tip["gamma"] > row["gamma"] else "interval_below_it"]
    becomes = state if state == "includes 0" else f"lies {state}"
    found, doubt = f" The tipping point is gamma = {tip['gamma']:.2g}{held}", _cannot_tell(report, on_the_way)
    return f"{found}, but do not rely on it.{doubt}" if doubt else f"{found}: beyond it, the interval {becomes}."


def _towards_a_change(curve: pd.DataFrame, row: pd.Series) -> pd.DataFrame:
    """Without a side of the grid whose first step takes a significant estimate further from zero."""
    side = np.sign(curve["gamma"] - row["gamma"])
    for direction in (-1, 1) if row["conf_low"] > 0 or row["conf_high"] < 0 else ():
        steps = curve[side == direction].sort_values("gamma", ascending=direction > 0)["estimate"]
        if len(steps) and steps.iloc[0] / row["estimate"] > 1:
            curve, side = curve[side != direction], side[side != direction]
    return curve


def _cannot_tell(report: Report[Nonmonotone], curve: pd.DataFrame) -> str:
    """If some of these points rest on a few outcomes, or have no interval."""
    row, table = report.head.lead, _implied(report)
    table = matching(table, row, ["gamma_reference", *["visit"] * (not report.study.share_coefficients)])
    collapsed = table.loc[has_collapsed(table), "gamma"]
    unsound = curve[curve["gamma"].isin(collapsed) | curve["conf_low"].isna()]
    if unsound.empty:
        return ""
    gamma = unsound.loc[(unsound["gamma"] - row["gamma"]).abs().idxmin(), "gamma"]
    why = "the effective sample size collapses" if gamma in set(collapsed) else "there is no interval"
    return (
        f" The analysis cannot tell where the result tips: {why} first, at gamma = {gamma:g}. "
        "The key 'delta', in the design 'dropout', shifts the missing outcomes without reweighting."
    )
