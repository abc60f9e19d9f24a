"""Its words and figures in a report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from drflow.designs.missing_outcome.spec import MissingOutcome
from drflow.report import phrases
from drflow.report.content import Methods, Report

if TYPE_CHECKING:
    from drflow.report.figures import Picture

question = phrases.question_of_missing
answer = phrases.answer


def methods(report: Report[MissingOutcome]) -> Methods:
    assumption = "outcomes were missing at random given the covariates"
    return Methods(
        [f"We estimated {phrases.estimand_of_missing(report)}, assuming that {assumption}."], phrases.EITHER_MODEL
    )


def figures(report: Report[MissingOutcome]) -> Sequence["Picture | None"]:
    return []
