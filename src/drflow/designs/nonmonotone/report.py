"""Its words and figures in a report."""

import pandas as pd

from drflow.designs.nonmonotone.diagnostics import conclusions
from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.inference.cells import GAMMAS, matching
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report
from drflow.report.numbers import precision, rounded

question = phrases.question_of_missing


def answer(report: Report[Nonmonotone]) -> str:
    row, grid = report.head.lead, report.head.grid
    gammas, text = row[GAMMAS].dropna(), phrases.answer(report)
    if gammas.any():
        text += f" That is at gamma = {' and, in the reference arm, '.join(f'{gamma:g}' for gamma in gammas)}."
    else:
        text += " That is if the missing are like the observed with the same past (gamma = 0)."
    if grid["estimate"].count() < 2:
        return text
    low, high = (rounded(value, precision(row)) for value in grid["estimate"].agg(["min", "max"]))
    over = "the grid of gamma" if len(gammas) < 2 else "all pairs of gammas"
    return f"{text} Over {over}, the estimate runs from {low} to {high}.{_tipping_point(report)}"


def _tipping_point(report: Report[Nonmonotone]) -> str:
    row, grid = report.head.lead, report.head.grid
    if "tipping_points" not in report.results.tables or pd.isna(row["p_value"]):
        return ""
    tips = matching(report.results.tables["tipping_points"], row, ["term", "visit", "gamma_reference"])
    held = "" if pd.isna(row["gamma_reference"]) else ", with the reference arm held as it is"
    if tips.empty:
        changed = (conclusions(grid) != conclusions(grid.loc[[row.name]])[0]) & grid["conf_low"].notna()
        both = f" With both arms' gammas free, the conclusion changes at {changed.sum()} of {len(grid)} pairs."
        return f" There is no tipping point within the grid{held}.{both if held and changed.any() else ''}"
    tip = tips.loc[(tips["gamma"] - row["gamma"]).abs().idxmin()]
    state = tip["interval_above_it" if tip["gamma"] > row["gamma"] else "interval_below_it"]
    becomes = state if state == "includes 0" else f"lies {state}"
    return f" The tipping point is gamma = {tip['gamma']:.2g}{held}: beyond it, the interval {becomes}."


def methods(report: Report[Nonmonotone]) -> Methods:
    study = report.study
    low, high = report.results.estimates[GAMMAS].stack().agg(["min", "max"])
    stated = [visit.selection or study.selection for visit in study.visits] if study.visits else [study.selection]
    selections = dict.fromkeys(selection or "the outcome" for selection in stated)
    unit = " or ".join(selections) + (", by visit" if len(selections) > 1 else "")
    values = f"values from {low:g} to {high:g}" if low < high else f"{low:g}"
    estimand = (
        f"We estimated {phrases.estimand_of_missing(report)}, allowing outcomes to be missing not at random "
        "(Vansteelandt et al., 2007). Given the observed past, the log odds ratio of being missing per unit of "
        f"{unit}, gamma, was set to {values}{', for each arm apart' if study.group else ''}."
    )
    return Methods([estimand], f"{phrases.EITHER_MODEL} at each visit")


def figures(report: Report[Nonmonotone]) -> Figures:
    from drflow.designs.nonmonotone.figures import implications, sensitivity_curve, tipping_map
    from drflow.designs.shared.visits.figures import trajectories

    implied = implications(report.results.tables["sensitivity"], report.head)
    return [trajectories(report), sensitivity_curve(report), tipping_map(report.head), implied]
