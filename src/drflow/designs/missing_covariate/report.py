"""Its words and figures in a report."""

from collections.abc import Iterator

from drflow.designs.missing_covariate.spec import MissingCovariate
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report

answer = phrases.answer


def question(report: Report[MissingCovariate]) -> str:
    study = report.study
    if study.family == "cox":
        event = phrases.outcome_event(report)
        return f"What would the hazard ratios of {event} be, had {study.incomplete} never been missing?"
    model = f"regression of {study.outcome}" if study.outcome else "solution of the estimating equations"
    return f"What would the {model} be, had {study.incomplete} never been missing?"


def methods(report: Report[MissingCovariate]) -> Methods:
    study, target = report.study, "the solution of the estimating equations"
    terms = study.target_model or " + ".join(dict.fromkeys([study.incomplete, *(study.covariates or [])]))
    if study.family == "cox":
        event = phrases.outcome_event(report)
        target = f"the log hazard ratios of a Cox regression of the time ({study.time}) to {event} on {terms}"
    elif study.outcome:
        target = (
            f"the {phrases.REGRESSIONS[report.results.family]} regression of {phrases.outcome_event(report)} on {terms}"
        )
    assumption = f"{study.incomplete} was missing at random (Seaman and Vansteelandt, 2018)"
    robust_if = "either the propensity model or the imputation model is correctly specified"
    return Methods([f"We estimated {target}, assuming that {assumption}.", *_of_cox(report)], robust_if)


def _of_cox(report: Report[MissingCovariate]) -> Iterator[str]:
    if report.study.family != "cox":
        return
    yield (
        "We assumed proportional hazards, and censoring that is independent of the event given those terms. Any other "
        "status ended follow-up, and ties were handled by Breslow's method."
    )
    if (report.head.rows["estimator"] == "aipw").any():
        yield "Augmentation was applied to the risk sets as well as to the events (Wang and Chen, 2001)."


def figures(report: Report[MissingCovariate]) -> Figures:
    return []
