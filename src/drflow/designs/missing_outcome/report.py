"""Its words and figures in a report."""

from drflow.designs.missing_outcome.spec import MissingOutcome
from drflow.report import phrases, trial
from drflow.report.content import Figures, Methods, Report

question = phrases.question_of_missing


def answer(report: Report[MissingOutcome]) -> str:
    return phrases.answer(report) + trial.tipping_point(report)


def methods(report: Report[MissingOutcome]) -> Methods:
    assumption = "outcomes were missing at random given the covariates"
    return Methods(
        [f"We estimated {phrases.estimand_of_missing(report)}, assuming that {assumption}."], phrases.EITHER_MODEL
    )


def figures(report: Report[MissingOutcome]) -> Figures:
    return []
