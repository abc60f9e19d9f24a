"""The result that a report opens with."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drflow.findings import Findings
from drflow.report.numbers import interval, percent, precision, rounded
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
    return Headline(rows, _question(study), _answer(rows.iloc[0], findings, study))


def _main_term(terms: list[str], study: Study) -> str:
    treatment = getattr(study, "treatment", None) or "\0"
    preferences = (lambda term: term.startswith("difference["), lambda term: treatment in term, "Intercept".__ne__)
    return next((term for wanted in preferences for term in terms if wanted(term)), terms[0])


def _question(study: Any) -> str:
    if study.design == "point_treatment":
        among = "" if study.population == "all" else f", among the {study.population}"
        return f"What is the effect of {study.treatment} on {study.outcome}{among}?"
    subject = (
        f"regression of {study.outcome} on {study.target_model}" if study.target_model else f"mean of {study.outcome}"
    )
    return f"What would the {subject} be, had no value been missing?"


def _answer(row: Any, findings: Findings, study: Any) -> str:
    if pd.isna(row["estimate"]):
        return f"The headline estimator, {row['estimator']}, gave no estimate. {row['note']}"
    value, outcome = rounded(row["estimate"], precision(row)), study.outcome
    quantity = f"the {'risk' if findings.family == 'binomial' else 'mean'} of {outcome}"
    if contrast := re.fullmatch(r"difference\[(.*) vs (.*)\]", row["term"]):
        direction = "lower" if row["estimate"] < 0 else "higher"
        first, second = (f"{study.treatment} = {level}" for level in contrast.groups())
        claim = f"With {first}, {quantity} is estimated to be {value.lstrip('-')} {direction} than with {second}"
        bounds = f"difference {value}; "
    else:
        subject = quantity if row["term"] == "mean" else f"the coefficient of {row['term']}"
        claim, bounds = f"{subject[0].upper()}{subject[1:]} is estimated to be {value}", ""
    bounds += f"{percent(study.level)} interval {interval(row)}" if interval(row) else "no interval"
    return f"{claim} ({bounds}; by {row['estimator']})."
