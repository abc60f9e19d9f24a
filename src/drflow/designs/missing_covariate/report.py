"""Its words and figures in a report."""

from drflow.designs.missing_covariate.spec import MissingCovariate
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report

answer = phrases.answer


def question(report: Report[MissingCovariate]) -> str:
    study = report.study
    model = f"regression of {study.outcome}" if study.outcome else "solution of the estimating equations"
    return f"What would the {model} be, had {study.incomplete} never been missing?"


def methods(report: Report[MissingCovariate]) -> Methods:
    study, target = report.study, "the solution of the estimating equations"
    if study.outcome:
        terms = study.target_model or " + ".join(dict.fromkeys([study.incomplete, *(study.covariates or [])]))
        target = (
            f"the {phrases.REGRESSIONS[report.results.family]} regression of {phrases.outcome_event(report)} on {terms}"
        )
    assumption = f"{study.incomplete} was missing at random (Seaman and Vansteelandt, 2018)"
    robust_if = "either the propensity model or the imputation model is correctly specified"
    return Methods([f"We estimated {target}, assuming that {assumption}."], robust_if)


def figures(report: Report[MissingCovariate]) -> Figures:
    return []
