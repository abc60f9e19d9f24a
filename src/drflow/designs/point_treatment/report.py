"""Its words and figures in a report."""

from drflow.data.formulas.tokens import quote
from drflow.designs.point_treatment.spec import PointTreatment
from drflow.report import phrases, trial
from drflow.report.content import Figures, Methods, Report


def _among(report: Report[PointTreatment]) -> str:
    """The population, unless it is everyone."""
    if report.study.population == "overlap":
        return " in the overlap population"
    arms = phrases.coded(report.results, "population").values()
    return "".join(f" among the {report.study.population} ({arm})" for arm in arms)


def question(report: Report[PointTreatment]) -> str:
    treatment, outcome = map(report.called, (report.study.treatment, report.study.outcome))
    return f"What is the effect of {treatment} on {outcome}{_among(report)}?"


def answer(report: Report[PointTreatment]) -> str:
    return phrases.answer(report, among=_among(report)) + trial.adjustment(report) + trial.tipping_point(report)


def methods(report: Report[PointTreatment]) -> Methods:
    study, is_dose = report.study, "dose_response" in report.results.tables
    mean = phrases.mean_of(report, phrases.outcome_event(report))
    effect = f"the effect of {report.called(study.treatment)} on {mean}{_among(report)}"
    structural_model = study.target_model or (quote(study.treatment) if is_dose else None)
    estimand = phrases.causal_estimand(
        report, effect, structural_model, None if study.randomized else "given the covariates"
    )
    dose = (
        "The dose was taken to be normal given the covariates, and the target model was fitted to the central 95% "
        "of the doses."
    )
    if study.population == "overlap":
        weights = (
            "Overlap weights (Li et al., 2018) define the population by the propensity model, so the estimate is not "
            "doubly robust."
        )
        return Methods([*estimand, weights], "the propensity model is correctly specified")
    return Methods([*estimand, *trial.estimand(report)], phrases.EITHER_MODEL, [dose] if is_dose else [])


def figures(report: Report[PointTreatment]) -> Figures:
    from drflow.designs.point_treatment.figures import confounding_contours, dose_response

    curve = report.results.tables.get("dose_response")
    if curve is not None and len(curve):
        return [dose_response(curve, report.study, report.called(report.study.outcome))]
    bounds = report.head.select(report.results.tables.get("confounding_bounds"), "term")
    return [confounding_contours(bounds, report.head.lead["estimate"])] if len(bounds) else []
