"""The result that a report opens with."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.designs.nonmonotone.diagnostics import conclusions
from drflow.report.numbers import cell, interval, percent, precision, rounded
from drflow.results.results import Findings


@dataclass(frozen=True)
class Headline:
    rows: pd.DataFrame  # the headline term, by every estimator
    grid: pd.DataFrame  # the same by the first estimator, at every gamma
    question: str
    answer: str

    @property
    def term(self) -> str:
        return self.rows["term"].iloc[0]


def headline(findings: Findings, study: Study) -> Headline:
    """The first estimator's first contrast, or else its most telling term."""
    rows, grid = main_rows(findings.estimates, study)
    answer = _answer(rows.iloc[0], findings, study) + _sensitivity(rows.iloc[0], grid, findings, study)
    return Headline(rows, grid, _question(findings, study), answer)


def main_rows(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A `Headline`'s rows and grid: at the last visit, and at the gamma nearest to zero."""
    rows = rows[rows["term"] == _main_term(list(rows["term"].unique()), study)]
    if rows["visit"].notna().any():
        rows = rows[rows["visit"] == rows["visit"].iloc[-1]]
    grid = rows[rows["estimator"] == rows["estimator"].iloc[0]]
    if rows["gamma"].notna().any():
        gammas = rows[["gamma", "gamma_reference"]].fillna(0)
        rows = rows[(gammas == gammas.loc[gammas.abs().sum(axis=1).idxmin()]).all(axis=1)]
    return rows, grid


def _involves(term: str, column: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.(])", _without_levels(term)))


def _without_levels(term: str) -> str:
    return re.sub(r"\[T?\.?[^]]*\]", "", term)


def _main_term(terms: list[str], study: Any) -> str:
    """Of a target model, the plainest term in the treatment, the group or the incomplete covariate."""
    holders = (study, *(getattr(study, "visits", None) or []))
    names = [
        own for each in holders for key in ("treatment", "group", "incomplete") if (own := getattr(each, key, None))
    ]
    names += ["cumulative"] if study.design == "longitudinal_treatment" else []
    preferences = (
        lambda term: term.startswith("difference["),
        "mean".__eq__,
        lambda term: _without_levels(term) in names,
        lambda term: any(_involves(term, name) for name in names),
        lambda term: term != "Intercept" and "log_odds" not in term,
    )
    return next((term for wanted in preferences for term in terms if wanted(term)), terms[0])


def outcome_name(study: Any) -> str:
    if study.outcome or getattr(study, "incomplete", None):
        return study.outcome or study.incomplete
    first, last = (study.visits[end].outcome for end in (0, -1))
    return f"{first} to {last}" if first != last and _involves(study.target_model or "", "time") else last


def _question(findings: Findings, study: Any) -> str:
    outcome = outcome_name(study)
    if study.design == "point_treatment":
        return f"What is the effect of {study.treatment} on {outcome}{among(findings, study)}?"
    if study.design == "missing_covariate":
        model = f"regression of {outcome}" if study.outcome else "solution of the estimating equations"
        return f"What would the {model} be, had {study.incomplete} never been missing?"
    if study.design == "longitudinal_treatment":
        course = study.treatment or " to ".join(dict.fromkeys(study.visits[end].treatment for end in (0, -1)))
        return f"What is the effect on {outcome} of the whole course of treatment ({course})?"
    subject = f"regression of {outcome} on {study.target_model}" if study.target_model else f"mean of {outcome}"
    group = f" in each level of {study.group}" if getattr(study, "group", None) and not study.target_model else ""
    return f"What would the {subject} be{group}, had no value been missing?"


def _levels(findings: Findings, meaning: str) -> dict[str, str]:
    """For each level with this meaning, `column = level`, in the file's own words where it has any."""
    rows = findings.tables["coding"].query("meaning == @meaning")
    return {row.level: f"{row.column} = {row.level if pd.isna(row.label) else row.label}" for row in rows.itertuples()}


def among(findings: Findings, study: Any) -> str:
    """The population, unless it is everyone."""
    return "".join(f" among the {study.population} ({own})" for own in _levels(findings, "population").values())


def _arm(level: str, findings: Findings, study: Any) -> str:
    if study.design != "longitudinal_treatment":
        return f"with {_levels(findings, 'arm').get(level, level)}"
    ((own, described),) = _levels(findings, "treated" if level == "always" else "untreated").items()
    plain = own == {"always": "1", "never": "0"}[level] and described.endswith(f"= {own}")
    return f"if {level} treated{'' if plain else f' ({described})'}"


def _answer(row: Any, findings: Findings, study: Any) -> str:
    if pd.isna(row["estimate"]):
        return f"The headline estimator, {row['estimator']}, gave no estimate. {row['note']}"
    value, outcome = rounded(row["estimate"], precision(row)), outcome_name(study)
    columns = findings.tables["columns"]
    labelled = "".join(f" ({label})" for label in columns.loc[columns["column"] == outcome, "label"].dropna())
    outcome = next(iter(_levels(findings, "event").values()), outcome) + labelled
    if getattr(study, "time", None) and pd.notna(row["visit"]):
        outcome += f" at {study.time} {cell(row['visit'], 'visit')}"
    quantity = f"the {'risk' if findings.family == 'binomial' else 'mean'} of {outcome}"
    if contrast := re.fullmatch(r"difference\[(.*) vs (.*)\]", row["term"]):
        direction = "lower" if row["estimate"] < 0 else "higher"
        first, second = (_arm(level, findings, study) for level in contrast.groups())
        size, bounds = value.lstrip("-"), f"difference {value}; "
        if findings.family == "binomial":
            size = f"{rounded(100 * abs(row['estimate']), 100 * precision(row))} percentage points"
        compared = f"{size} {direction} {first} than" if row["estimate"] else f"the same {first} as"
        claim = f"T{quantity[1:]} is estimated to be {compared} {second}{among(findings, study)}"
    else:
        subject = quantity if row["term"] == "mean" else f"the coefficient of {row['term']}"
        claim, bounds = f"{subject[0].upper()}{subject[1:]} is estimated to be {value}", ""
    bounds += f"{percent(study.level)} interval {interval(row)}" if interval(row) else "no interval"
    return f"{claim} ({bounds}; by {row['estimator']}).{_reading(row, findings, study)}"


def _reading(row: Any, findings: Findings, study: Any) -> str:
    """What a reader needs to know about a coefficient."""
    if row["term"] == "mean" or row["term"].startswith(("mean[", "difference[")):
        return ""
    event = "".join(f" of {own}" for own in _levels(findings, "event").values())
    scale = {"binomial": f" It is on the scale of log odds{event}.", "poisson": " It is on the scale of log rates."}
    # The other levels of a category stand on their own.
    others = {_without_levels(term) for term in findings.estimates["term"] if "log_odds" not in term}
    others.discard(_without_levels(row["term"]))
    names = [
        name for name in (*findings.tables["columns"]["column"], "cumulative", "time") if _involves(row["term"], name)
    ]
    shared = [name for name in names if any(_involves(term, name) for term in others)]
    partial = f" Other terms also involve {shared[0]}, so read it together with them." if shared else ""
    return (scale.get(findings.family, "") if study.outcome or getattr(study, "visits", None) else "") + partial


def _sensitivity(row: Any, grid: pd.DataFrame, findings: Findings, study: Study) -> str:
    if pd.isna(row["gamma"]):
        return ""
    gammas = row[["gamma", "gamma_reference"]].dropna()
    text = " That is if the missing are like the observed with the same past (gamma = 0)."
    if gammas.any():
        text = f" That is at gamma = {' and, in the reference arm, '.join(f'{gamma:g}' for gamma in gammas)}."
    if grid["estimate"].count() < 2:
        return text
    low, high = (rounded(value, precision(row)) for value in grid["estimate"].agg(["min", "max"]))
    over = "the grid of gamma" if len(gammas) < 2 else "all pairs of gammas"
    text += f" Over {over}, the estimate runs from {low} to {high}."
    if "tipping_points" not in findings.tables or pd.isna(row["p_value"]):
        return text
    tips = findings.tables["tipping_points"]
    for column in ("term", "visit", "gamma_reference"):
        tips = tips[tips[column] == row[column]] if column in tips and pd.notna(row[column]) else tips
    held = "" if len(gammas) < 2 else ", with the reference arm held as it is"
    if tips.empty:
        changed = (conclusions(grid) != conclusions(grid.loc[[row.name]])[0]) & grid["conf_low"].notna()
        both = f" With both arms' gammas free, the conclusion changes at {changed.sum()} of {len(grid)} pairs."
        return f"{text} There is no tipping point within the grid{held}.{both if held and changed.any() else ''}"
    tip = tips.loc[(tips["gamma"] - row["gamma"]).abs().idxmin()]
    state = tip["interval_above_it" if tip["gamma"] > row["gamma"] else "interval_below_it"]
    becomes = state if state == "includes 0" else f"lies {state}"
    return f"{text} The tipping point is gamma = {tip['gamma']:.2g}{held}: beyond it, the interval {becomes}."
