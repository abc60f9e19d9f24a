"""Its words and figures in a report."""

from collections.abc import Iterator

from drflow.data.formulas.tokens import quote
from drflow.designs.missing_covariate.spec import MissingCovariate
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report

answer = phrases.answer


def question(report: Report[MissingCovariate]) -> str:
    study, model = report.study, "solution of the estimating equations"
    if study.family == "cox":
        model = f"hazard ratios of {phrases.outcome_event(report)}"
    elif study.outcome:
        model = f"regression of {report.called(study.outcome)}"
    return f"What would the {model} be, had {report.called(study.incomplete)} never been missing?"


def methods(report: Report[MissingCovariate]) -> Methods:
    study, target = report.study, "the solution of the estimating equations"
    if study.family == "cox" or study.outcome:
        terms = study.target_model or " + ".join(map(quote, [study.incomplete, *(study.covariates or [])]))
        timed = f"the time ({report.called(study.time)}) to " if study.time else ""
        regression = f"{phrases.REGRESSIONS[report.results.family]} regression"
        target = f"the {regression} of {timed}{phrases.outcome_event(report)} on {report.in_words(terms)}"
    assumption = f"{report.called(study.incomplete)} was missing at random (Seaman and Vansteelandt, 2018)"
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
