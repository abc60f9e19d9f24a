"""Its words and figures in a report."""

from collections.abc import Iterable

from drflow.designs.survival.spec import Survival
from drflow.report import phrases, trial
from drflow.report.content import Figures, Methods, Report
from drflow.report.numbers import cell
from drflow.report.spoken import series


def _competes(report: Report[Survival]) -> bool:
    return bool(report.results.tables["follow_up"]["competing"].any())


def _by(report: Report[Survival], horizons: Iterable[float]) -> str:
    return f" by {report.called(report.study.time)} {series([cell(horizon, 'visit') for horizon in horizons])}"


def question(report: Report[Survival]) -> str:
    treatment = report.called(report.study.treatment)
    return f"What is the effect of {treatment} on the risk of {phrases.outcome_event(report)} over time?"


def answer(report: Report[Survival]) -> str:
    return phrases.answer(report, when=_by(report, [report.head.lead["visit"]])) + trial.adjustment(report)


def methods(report: Report[Survival]) -> Methods:
    study, competes = report.study, _competes(report)
    effect = (
        f"the effect of {report.called(study.treatment)} on the risk of {phrases.outcome_event(report)}, and on the "
        f"restricted mean time without it,{_by(report, study.horizons)}"
    )
    estimand = phrases.causal_estimand(report, effect, None, None if study.randomized else "given the covariates")
    estimand += trial.estimand(report, measure="risk")
    estimand.append("Censoring was assumed to be independent of the events, given the treatment and the covariates.")
    if competes:
        estimand.append(
            "Other events competed with it, so the risks are cumulative incidences, and the restricted means include "
            "the time after a competing event."
        )
    details = ["Ties were handled by Breslow's method, with events before censoring, and curves were product limits."]
    if study.time_step:
        details.append(f"Times were rounded up to multiples of {study.time_step:g}.")
    if study.end_of_study:
        details.append(f"Censoring at the end of the study, at {study.end_of_study:g}, was not modelled.")
    outcome = "the models of every cause are" if competes else "the outcome model is"
    weights = "the propensity and censoring models"
    return Methods(estimand, f"either {outcome} correctly specified, or {weights} are", details, weighted_by=weights)


def figures(report: Report[Survival]) -> Figures:
    from drflow.designs.survival.figures import risk_curves

    curves, lead = report.results.tables["curves"], report.head.lead["estimator"]
    if not (curves["estimator"] == lead).any():
        return []
    arms, event = phrases.coded(report.results, "arm"), phrases.outcome_event(report)
    return [risk_curves(curves, lead, arms, event, report.called(report.study.time), report.study.level)]
