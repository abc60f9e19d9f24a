"""Its words and figures in a report."""

from drflow.designs.dropout.spec import Dropout
from drflow.report import phrases, trial
from drflow.report.content import Figures, Methods, Report

question = phrases.question_of_missing


def answer(report: Report[Dropout]) -> str:
    return phrases.answer(report) + trial.adjustment(report) + trial.tipping_point(report)


def methods(report: Report[Dropout]) -> Methods:
    assumption = "dropout was at random given the observed past"
    estimand = f"We estimated {phrases.estimand_of_missing(report)}, assuming that {assumption}."
    return Methods(
        [*phrases.censoring(report.study.intermittent), estimand, *trial.estimand(report)], phrases.EITHER_MODEL
    )


def figures(report: Report[Dropout]) -> Figures:
    from drflow.designs.shared.visits.figures import retention, trajectories

    return [trajectories(report), retention(report.results)]
