"""Sentences from which a design puts together its question, its answer and its methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.study.schema import OneStep
from drflow.inference.terms import Term
from drflow.report.content import Report
from drflow.report.numbers import cell, interval, percent, precision, rounded
from drflow.results.results import Results

REGRESSIONS = {
    "gaussian": "linear",
    "binomial": "logistic",
    "poisson": "Poisson",
    "cox": "Cox",
    "multinomial": "multinomial logistic",
}
EITHER_MODEL = "either the propensity model or the outcome model is correctly specified"


def outcome_name(report: Report[Any]) -> str:
    """Of several columns the last, unless the target model is about them all."""
    outcomes = list(map(report.called, report.study.roles().outcomes))
    over_time = any("time" in term.origin.columns for term in report.results.terms.values())
    return f"{outcomes[0]} to {outcomes[-1]}" if over_time and len(outcomes) > 1 else outcomes[-1]


def coded(results: Results, meaning: str) -> dict[str, str]:
    """For each level with this meaning, `column = level`; or the label of an arm, if it has one."""
    rows, labels = results.tables["coding"][results.tables["coding"]["meaning"] == meaning], results.labels
    return {
        level: labels.level(column, level)
        if meaning in ("arm", "population") and labels.has_level(column, level)
        else labels.pair(column, level)
        for column, level in zip(rows["column"], rows["level"], strict=True)
    }


def in_arm(report: Report[Any], level: str) -> str:
    column, labels = report.words.arms or "", report.results.labels
    if labels.has_level(column, level):
        return f"in the {labels.level(column, level)} group"
    return f"with {labels.pair(column, level) if column else level}"


def sentence_case(text: str) -> str:
    """A word such as pH keeps its case."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def outcome_event(report: Report[Any]) -> str:
    """With the level that is the event, unless that is a plain 1 and the column's label says what it means."""
    column, labels = report.study.roles().outcomes[-1], report.results.labels
    for level in coded(report.results, "event"):
        if labels.has_level(column, level):
            return f"{outcome_name(report)} ({labels.level(column, level)})"
        return outcome_name(report) + f" = {level}" * (level != "1" or column not in labels.columns)
    return outcome_name(report)


def mean_of(report: Report[Any], outcome: str) -> str:
    if isinstance(report.study, OneStep) and report.study.exposure:
        return f"the rate of {outcome} per unit of {report.called(report.study.exposure)}"
    return f"the {'risk' if _has_risks(report.results) else 'mean'} of {outcome}"


def _has_risks(results: Results) -> bool:
    return results.family == "binomial" or any(term.kind == "risk" for term in results.terms.values())


def question_of_missing(report: Report[Any]) -> str:
    study, outcome, group = report.study, outcome_name(report), report.study.roles().group
    subject = (
        f"regression of {outcome} on {report.in_words(study.target_model)}"
        if study.target_model
        else f"mean of {outcome}"
    )
    by_group = f" in each level of {report.called(group)}" if group and not study.target_model else ""
    return f"What would the {subject} be{by_group}, had no value been missing?"


def estimand_of_missing(report: Report[Any]) -> str:
    study, roles, outcome = report.study, report.study.roles(), outcome_event(report)
    if study.target_model:
        return (
            f"the {REGRESSIONS[report.results.family]} regression of {outcome} on {report.in_words(study.target_model)}"
        )
    mean = mean_of(report, outcome)
    if report.results.estimates["visit"].nunique() > 1:
        mean = f"{mean if roles.time else 'the mean outcome'} at each visit"
    return f"{mean} in each level of {report.called(roles.group)}" if roles.group else mean


def causal_estimand(report: Report[Any], effect: str, structural_model: str | None, given: str | None) -> list[str]:
    """`given` is what rules out confounding, unless randomisation does."""
    if structural_model:
        model = f"{REGRESSIONS[report.results.family]} marginal structural model"
        effect += f", through a {model} in {report.in_words(structural_model)}"
    lost = any(model.key == "response_model" for model in report.results.models)
    if given is None:
        return [f"We estimated {effect}{', assuming that missing outcomes were missing at random' * lost}."]
    missing = ", and that missing outcomes were missing at random" if lost else ""
    return [
        f"We estimated {effect}. We assumed consistency, positivity and no unmeasured confounding {given}{missing}."
    ]


def censoring(intermittent: str) -> list[str]:
    return ["Subjects were censored at their first missed visit."] if intermittent == "censor" else []


def answer(report: Report[Any], arm: Callable[[str], str] | None = None, among: str = "", when: str = "") -> str:
    """The headline in a sentence. `arm` words one side of a contrast, `among` the population, and `when` the time."""
    results, study, row, term = report.results, report.study, report.head.lead, report.head.term
    if pd.isna(row["estimate"]):
        return f"The headline estimator, {row['estimator']}, gave no estimate. {row['note']}"
    value, outcome = rounded(row["estimate"], precision(row)), outcome_event(report)
    outcome += when
    if (time := study.roles().time) and pd.notna(row["visit"]):
        outcome += f" at {report.called(time)} {results.labels.level(time, cell(row['visit'], 'visit'))}"
    subject = (
        f"the coefficient of {report.words.term(term)}"
        if term.kind in ("coefficient", "parameter")
        else mean_of(report, outcome)
    )
    bounds = f"{percent(study.level)} interval {interval(row)}" if interval(row) else "no interval"
    if term.kind == "difference":
        first, second = (arm(level) if arm else in_arm(report, level) for level in term.arms)
        size, bounds = value.lstrip("-"), f"difference {value}; {bounds}"
        if _has_risks(results):
            size = f"{rounded(100 * abs(row['estimate']), 100 * precision(row))} percentage points"
        compared = f"{size} {'lower' if row['estimate'] < 0 else 'higher'} {first} than"
        value = f"{compared if row['estimate'] else f'the same {first} as'} {second}{among}"
    reading = _reading(term, report, row) if term.kind == "coefficient" else ""
    return f"T{subject[1:]} is estimated to be {value} ({bounds}; by {row['estimator']}).{reading}{_doubts(report)}"


def _doubts(report: Report[Any]) -> str:
    """What stands against the headline, beside it."""
    row, notes, text = report.head.lead, report.results.notes, ""
    if interval(row) and (reasons := dict.fromkeys(note.narrows for note in notes if note.narrows and not note.branch)):
        text = f" The interval may be too narrow: {report.words.text('; '.join(reasons))}."
    opinions = report.results.tables.get("second_opinion")
    if opinions is not None and opinions["flagged"].any():
        flagged = opinions[opinions["flagged"]]
        other = flagged.iloc[int((flagged["term"] == row["term"]).argmax())]
        what = "it" if other["term"] == row["term"] else report.words.text(other["term"])
        value = rounded(other["flexible_estimate"], other["std_error"])
        text += (
            f" Do not rely on this yet: the working models miss something, and a flexible model puts {what} at {value}."
        )
    return text


def _reading(term: Term, report: Report[Any], row: Any) -> str:
    """What a reader needs to know about a coefficient."""
    results = report.results
    event = f" of {outcome_event(report)}" if coded(results, "event") else ""
    scale = {"binomial": f" It is on the scale of log odds{event}.", "poisson": " It is on the scale of log rates."}
    if results.family == "cox":
        scale["cox"] = f" It is a log hazard ratio{event}, so the ratio itself is {_exponentiated(row)}."
    # The other levels of a category stand on their own.
    others = [other.origin for other in results.terms.values() if other.origin != term.origin]
    shared = [name for name in term.origin.columns if any(name in other.columns for other in others)]
    partial = (
        f" Other terms also involve {results.labels.column(shared[0])}, so read it together with them."
        if shared
        else ""
    )
    return scale.get(results.family, "") + partial


@np.errstate(over="ignore")
def _exponentiated(row: Any) -> str:
    ratio = {name: np.exp(float(row[name])) for name in ("estimate", "conf_low", "conf_high")}
    ratio["std_error"] = row["std_error"] * ratio["estimate"]
    return rounded(ratio["estimate"], precision(ratio)) + (f" ({interval(ratio)})" if interval(row) else "")
