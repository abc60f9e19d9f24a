"""What a report says of a trial: what its arms are adjusted for, and where `delta` changes the conclusion."""

import math
from typing import Any

import pandas as pd

from drflow.data.study.trial import WithArms, deltas, is_randomized
from drflow.inference.cells import DELTAS, matching
from drflow.inference.tipping import rungs
from drflow.report import phrases
from drflow.report.content import Report
from drflow.report.numbers import precision, rounded
from drflow.report.spoken import series

SCALES = {
    "gaussian": "in the outcome's own units",
    "binomial": "in log odds",
    "poisson": "in the log of the mean count",
}


def _covariates(report: Report[Any], weighting_too: bool) -> str:
    """Those that the headline is standardised to."""
    needs = report.estimators[report.head.lead["estimator"]].needs
    if needs == "none" or (needs == "propensity" and not weighting_too):
        return ""
    return series(list(map(report.called, report.results.tables["standardisation"]["covariate"])))


def adjustment(report: Report[Any], *, weighting_too: bool = False) -> str:
    """For the answer. With `weighting_too`, an estimator that only weights is standardised as well."""
    if not is_randomized(report.study) or report.study.target_model or pd.isna(report.head.lead["estimate"]):
        return ""
    covariates = _covariates(report, weighting_too)
    return (
        f" The randomised arms are adjusted for {covariates}." if covariates else " It is not standardised to baseline."
    )


def estimand(report: Report[Any], *, weighting_too: bool = False, measure: str = "mean") -> list[str]:
    """For the methods."""
    study = report.study
    if not (isinstance(study, WithArms) and study.randomized):
        return []
    text = "The arms were randomised, and the estimand was the average treatment effect in all the subjects analysed"
    text += ", had no outcome been missing." if _anybody_missing(report) else "."
    if covariates := _covariates(report, weighting_too):
        text += (
            f" Each arm's {measure} was standardised to the baseline covariates of all subjects ({covariates}), and "
            "the standard errors allow for that (Tsiatis et al., 2008)."
        )
    return [text, *["The known allocation probabilities were used."] * (study.allocation is not None)]


def _anybody_missing(report: Report[Any]) -> bool:
    columns = report.results.tables["columns"]
    return bool(columns.loc[columns["column"].isin(report.study.roles().outcomes), "missing"].any())


def delta_methods(report: Report[Any]) -> list[str]:
    if deltas(report.study) is None:
        return []
    text = (
        "In a sensitivity analysis, each missing outcome was taken to lie delta above its prediction under missing at "
        f"random, with delta {SCALES[report.results.family]}"
    )
    solved = ", and we solved for the delta in each arm at which a limit of the difference's interval reached 0"
    return [f"{text}{solved * (report.head.term.kind == 'difference')}."]


def headline_rows(report: Report[Any], name: str) -> pd.DataFrame:
    """Of `delta_adjusted` or `tipping_points`."""
    return matching(report.results.tables[name], report.head.lead, ["estimator", "term", "visit"])


def tipping_point(report: Report[Any]) -> str:
    """For the answer."""
    if deltas(report.study) is None or not _anybody_missing(report) or pd.isna(report.head.lead["estimate"]):
        return ""
    if report.head.term.kind != "difference":
        return _range(report)
    tips, clauses = headline_rows(report, "tipping_points"), []
    for arm, (moved, held) in zip(report.head.term.arms, (DELTAS, DELTAS[::-1]), strict=True):
        clauses.append(
            _of_one_arm(report, tips[(tips["arm"] == arm) & (tips[held] == 0)], moved, phrases.in_arm(report, arm))
        )
    return f" {' '.join(clauses)}"


def _of_one_arm(report: Report[Any], tips: pd.DataFrame, column: str, arm: str) -> str:
    family, whose = report.results.family, f"the missing outcomes {arm}"
    if tips[column].isna().any():
        return f"The analysis cannot tell what shift of {whose} would change the conclusion."
    if tips.empty:
        farthest = rungs(family, report.results.outcome_sd)[-1]
        return f"No shift of {whose} alone, up to {farthest:,.0f} {SCALES[family]}, changes the conclusion."
    delta = tips[column].iloc[0]
    state = tips["interval_above_it" if delta > 0 else "interval_below_it"].iloc[0]
    size = f"{float(f'{abs(delta):.3g}'):g} {'higher' if delta > 0 else 'lower'}"
    if family != "gaussian":
        size += f" {SCALES[family]} ({math.exp(delta):.3g} times the {'odds' if family == 'binomial' else 'mean'})"
    becomes = state if state == "includes 0" else f"lies {state}"
    return (
        f"The tipping point {arm} is delta = {float(f'{delta:.3g}'):g}: the interval {becomes} once that "
        f"arm's missing outcomes are {size} than missing at random predicts."
    )


def _range(report: Report[Any]) -> str:
    rows = headline_rows(report, "delta_adjusted").dropna(subset="estimate")
    if rows.empty:
        return ""
    first, last = (rows.loc[at] for at in (rows["delta"].idxmin(), rows["delta"].idxmax()))
    low, high = (rounded(row["estimate"], precision(report.head.lead)) for row in (first, last))
    shift = f"{first['delta']:g}" + f" to {last['delta']:g}" * (len(rows) > 1)
    return (
        f" If the missing outcomes lie {shift} above what missing at random predicts, {SCALES[report.results.family]}, "
        f"it is {low}{f' to {high}' * (len(rows) > 1)}."
    )
