"""The result that a report opens with."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drflow.findings import Findings
from drflow.report.numbers import cell, interval, percent, precision, rounded
from drflow.study.schema import Study


@dataclass(frozen=True)
class Headline:
    rows: pd.DataFrame  # the headline term, by every estimator
    question: str
    answer: str

    @property
    def term(self) -> str:
        return self.rows["term"].iloc[0]


def headline(findings: Findings, study: Study) -> Headline:
    """The first estimator's first contrast, or else its most telling term."""
    rows = findings.estimates
    rows = rows[rows["term"] == _main_term(list(rows["term"].unique()), study)]
    if rows["visit"].notna().any():
        rows = rows[rows["visit"] == rows["visit"].iloc[-1]]
    return Headline(rows, _question(study), _answer(rows.iloc[0], findings, study))


def _main_term(terms: list[str], study: Study) -> str:
    treatment = getattr(study, "treatment", None) or getattr(study, "group", None) or "\0"
    treatment = "cumulative" if "cumulative" in terms else treatment
    preferences = (lambda term: term.startswith("difference["), lambda term: treatment in term, "Intercept".__ne__)
    return next((term for wanted in preferences for term in terms if wanted(term)), terms[0])


def outcome_name(study: Any) -> str:
    return study.outcome or study.visits[-1].outcome


def _question(study: Any) -> str:
    outcome = outcome_name(study)
    if study.design == "point_treatment":
        among = "" if study.population == "all" else f", among the {study.population}"
        return f"What is the effect of {study.treatment} on {outcome}{among}?"
    if study.design == "longitudinal_treatment":
        course = study.treatment or " to ".join(dict.fromkeys(study.visits[end].treatment for end in (0, -1)))
        return f"What is the effect on {outcome} of the whole course of treatment ({course})?"
    subject = f"regression of {outcome} on {study.target_model}" if study.target_model else f"mean of {outcome}"
    group = f" in each level of {study.group}" if getattr(study, "group", None) and not study.target_model else ""
    return f"What would the {subject} be{group}, had no value been missing?"


def _arm(level: str, study: Any) -> str:
    if study.design == "longitudinal_treatment":
        return f"if {level} treated"
    return f"with {getattr(study, 'group', None) or study.treatment} = {level}"


def _answer(row: Any, findings: Findings, study: Any) -> str:
    if pd.isna(row["estimate"]):
        return f"The headline estimator, {row['estimator']}, gave no estimate. {row['note']}"
    value, outcome = rounded(row["estimate"], precision(row)), outcome_name(study)
    if getattr(study, "time", None) and pd.notna(row["visit"]):
        outcome += f" at {study.time} {cell(row['visit'], 'visit')}"
    quantity = f"the {'risk' if findings.family == 'binomial' else 'mean'} of {outcome}"
    if contrast := re.fullmatch(r"difference\[(.*) vs (.*)\]", row["term"]):
        direction = "lower" if row["estimate"] < 0 else "higher"
        first, second = (_arm(level, study) for level in contrast.groups())
        claim = f"T{quantity[1:]} is estimated to be {value.lstrip('-')} {direction} {first} than {second}"
        bounds = f"difference {value}; "
    else:
        subject = quantity if row["term"] == "mean" else f"the coefficient of {row['term']}"
        claim, bounds = f"{subject[0].upper()}{subject[1:]} is estimated to be {value}", ""
    bounds += f"{percent(study.level)} interval {interval(row)}" if interval(row) else "no interval"
    return f"{claim} ({bounds}; by {row['estimator']})."
