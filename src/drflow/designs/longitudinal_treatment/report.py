"""Its words and figures in a report."""

from drflow.designs.longitudinal_treatment.spec import LongitudinalTreatment
from drflow.report import phrases
from drflow.report.content import Figures, Methods, Report
from drflow.report.spoken import condition_in_words


def _treatment(report: Report[LongitudinalTreatment]) -> str:
    treatments = list(map(report.called, report.study.visit_columns()))
    return " to ".join(dict.fromkeys([treatments[0], treatments[-1]]))


def _level(report: Report[LongitudinalTreatment], meaning: str) -> str:
    """As in `union = 1`, or by its label."""
    coding = report.results.tables["coding"].set_index("meaning").loc[meaning]
    column, level, labels = coding["column"], coding["level"], report.results.labels
    return f"{_treatment(report)}{': ' if labels.has_level(column, level) else ' = '}{labels.level(column, level)}"


def _rule(report: Report[LongitudinalTreatment], name: str) -> str:
    rule = (report.study.regimes or {})[name]
    if isinstance(rule, list):
        return f"at each visit in turn, {'; '.join(_given(report, text) for text in rule)}"
    return _given(report, rule, " throughout")


def _given(report: Report[LongitudinalTreatment], condition: str, always: str = "") -> str:
    if meaning := {"true": "treated", "false": "untreated"}.get(condition.lower()):
        return _level(report, meaning) + always
    return f"{_level(report, 'treated')} for those with {condition_in_words(condition, report.results.labels)}"


def question(report: Report[LongitudinalTreatment]) -> str:
    outcome = report.called(report.study.outcome)
    if report.study.regimes:
        return f"What would {outcome} be if everybody's treatment ({_treatment(report)}) followed a given rule?"
    return f"What is the effect on {outcome} of the whole course of treatment ({_treatment(report)})?"


def answer(report: Report[LongitudinalTreatment]) -> str:
    def regime(name: str) -> str:
        if report.study.regimes:
            return f"under the regime {name!r} ({_rule(report, name)})"
        return f"if {name} treated ({_level(report, 'treated' if name == 'always' else 'untreated')})"

    text, term = phrases.answer(report, regime), report.head.term
    if len(term.arms) == 1:
        return f"U{regime(term.arms[0])[1:]}, t{text[1:]}"
    counted = f" Here cumulative is the number of visits with {_level(report, 'treated')}."
    return text + counted * ("cumulative" in term.origin.columns)


def methods(report: Report[LongitudinalTreatment]) -> Methods:
    study, mean = report.study, phrases.mean_of(report, phrases.outcome_event(report))
    treated, given = _level(report, "treated"), "at any visit given the measured past"
    course = "the course of treatment" if study.target_model else "treatment at every visit against none"
    effect = f"the effect on {mean} of {course}, where treated means {treated}"
    if study.regimes:
        effect = f"{mean} had everybody followed " + " or ".join(
            f"the regime {name!r} ({_rule(report, name)})" for name in study.regimes
        )
    estimand = phrases.causal_estimand(report, effect, study.target_model, given)
    return Methods([*phrases.censoring(study.intermittent), *estimand, *_followers(report)], phrases.EITHER_MODEL)


def _followers(report: Report[LongitudinalTreatment]) -> list[str]:
    if not report.study.regimes:
        return []
    last = report.results.tables["regime_followers"].groupby("regime", sort=False)["followers"].last()
    counts = ", ".join(f"{number:,} for {name!r}" for name, number in last.items())
    return [f"The numbers of subjects who followed each regime to the end were {counts}."]


def figures(report: Report[LongitudinalTreatment]) -> Figures:
    from drflow.designs.shared.visits.figures import retention

    return [retention(report.results)]
