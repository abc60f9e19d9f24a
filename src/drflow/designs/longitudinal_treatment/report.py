"""Its words and figures in a report."""

import pandas as pd

from drflow.designs.longitudinal_treatment.spec import LongitudinalTreatment
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report


def question(report: Report[LongitudinalTreatment]) -> str:
    treatments = report.study.visit_columns()
    named = " to ".join(dict.fromkeys([treatments[0], treatments[-1]]))
    return f"What is the effect on {report.study.outcome} of the whole course of treatment ({named})?"


def answer(report: Report[LongitudinalTreatment]) -> str:
    def regime(name: str) -> str:
        meaning, usual = {"always": ("treated", "1"), "never": ("untreated", "0")}[name]
        coding = report.results.tables["coding"].set_index("meaning").loc[meaning]
        obvious = coding["level"] == usual and pd.isna(coding["label"])
        return f"if {name} treated" + (
            "" if obvious else f" ({phrases.coded(report.results, meaning)[coding['level']]})"
        )

    return phrases.answer(report, regime)


def methods(report: Report[LongitudinalTreatment]) -> Methods:
    study, mean = report.study, phrases.mean_of(report, phrases.outcome_event(report))
    treatment = "the course of treatment" if study.target_model else "treatment at every visit against none"
    effect, given = f"the effect on {mean} of {treatment}", "at any visit given the measured past"
    estimand = phrases.causal_estimand(report, effect, study.target_model, given)
    return Methods([*phrases.censoring(study.intermittent), *estimand], phrases.EITHER_MODEL)


def figures(report: Report[LongitudinalTreatment]) -> Figures:
    from drflow.designs.shared.visits.figures import retention

    return [retention(report.results)]
