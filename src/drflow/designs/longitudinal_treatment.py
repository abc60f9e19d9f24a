"""A binary treatment that changes over time. At each visit: covariates, then treatment, then perhaps dropout."""

from dataclasses import replace

import numpy as np

from drflow.designs import Analysis, follow_up, models, roles
from drflow.designs.analysis import sequential_analysis
from drflow.designs.course import Course
from drflow.designs.panel import Panel
from drflow.designs.sample import Sample
from drflow.designs.selection import Selection
from drflow.designs.structural import regime_means, structural_formula, structural_model
from drflow.errors import InputError
from drflow.notes import CAUTION, Note
from drflow.nuisance.gates.binary import BinaryTreatment
from drflow.nuisance.gates.gate import Gate, Weighting
from drflow.nuisance.matrix import Rows
from drflow.nuisance.regression import Strata, WorkingModel, fitted_to
from drflow.sequential.problem import Step
from drflow.study.formula import Formula, explained, spelled, sum_of
from drflow.study.schema import LongitudinalTreatment
from drflow.tables.table import Table


def prepare(table: Table, study: LongitudinalTreatment) -> Sample:
    with explained("'outcome'"):
        table.require(study.outcome)
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    if study.missing_covariates == "drop":
        course = Course.of(panel, "censor", [])
        target = [(Rows(panel.reader(course.visits[0]), course.at_risk[0]), list(structural_formula(course) or [])[1:])]
        panel = follow_up.without_gaps(panel, kept, _histories(course) + target)
    course = Course.of(panel, study.intermittent, kept.notes)
    (outcome,), family, coding = roles.outcomes([panel.at(study.outcome, -1)], [study.outcome], study.family)
    units, few = roles.units_of(panel.fixed, panel.size, study)
    labels = course.treatments[0].labels
    coding.append(Note(f"Treated means the level {labels[1]!r}, and untreated {labels[0]!r}."))
    outcomes, visits = [np.where(course.passed[-1], outcome, np.nan)], [panel.labels[each] for each in course.visits]
    return Sample(panel.rows, units, family, outcomes, visits=visits, flow=kept.flow, notes=kept.notes + coding + few)


def _course(table: Table, sample: Sample, study: LongitudinalTreatment) -> Course:
    return Course.of(Panel(table, study, sample.rows), "censor", [])


def _specify(course: Course, key: str, step: int) -> models.Specification:
    visit, own_role = course.visits[step], key != "propensity_model"
    specification = follow_up.visit_model(course.panel, key, visit, first=course.visits[0], own_role=own_role)
    if key == "response_model" and not specification.stated:
        formula = sum_of([spelled(course.present(step))]) + _specify(course, "propensity_model", step).formula
        return replace(specification, formula=formula, notes=())
    return specification


def _histories(course: Course) -> list[tuple[Rows, list[Formula]]]:
    keys = ("propensity_model", "outcome_model", "response_model")
    return [(course.rows(step), [_specify(course, key, step).formula for key in keys]) for step in course.steps]


def check(table: Table, sample: Sample, study: LongitudinalTreatment) -> set[str]:
    course = _course(table, sample, study)
    _histories(course)
    if structural_formula(course):
        return {"target_model"}
    for level, regime in enumerate(("never", "always")):
        for visit, following in zip(sample.visits, course.following(level), strict=True):
            if not following.any():
                raise InputError(
                    f"The regime '{regime} treated' has no support: nobody follows it through visit {visit}. Use "
                    "fewer visits, or borrow from other regimes with 'target_model: cumulative'."
                )
    return set()


def fit_propensity(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[list[Gate]]:
    course, gates = _course(table, sample, study), []
    for step in course.steps:
        rows, treated = course.rows(step), 1.0 * (course.treatments[step].codes == 1)
        model = _specify(course, "propensity_model", step).build("binomial", rows, rows.included)
        own: list[Gate] = [BinaryTreatment(fitted_to(model, treated, sample.units.weights), treated)]
        if (course.passed[step] != rows.included).any():
            response, stayed = _specify(course, "response_model", step), course.passed[step]
            follow_up.require_past(response, rows, stayed)
            own.append(models.fit_response(response, rows, stayed, sample, models.POOLED, course.settings(step)))
        gates.append(own)
    return gates


def fit_outcome(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[WorkingModel]:
    """Only the last visit's response is data. The earlier ones regress predictions, which depend on the estimator."""
    course = _course(table, sample, study)
    specifications, built = [_specify(course, "outcome_model", step) for step in course.steps], []
    blind = all(
        course.step_of(ref, step) is None for step, own in enumerate(specifications) for ref in own.formula.references
    )
    for step, specification in enumerate(specifications):
        if course.present(step) in specification.formula.references:
            strata = models.POOLED
        elif blind and study.target_model is None:
            strata = _by_regime(course, step)
        else:
            strata = Strata(["the untreated", "the treated"], course.treatments[step].codes, [0, 1])
        if (
            step
            and study.target_model
            and all(course.step_of(ref, step) in (None, step) for ref in specification.formula.references)
        ):
            text = (
                f"The {specification.name} names no earlier treatment, so it takes them to act only through its terms."
            )
            specification = replace(specification, notes=(*specification.notes, Note(text, CAUTION)))
        built.append(
            specification.build(sample.family, course.rows(step), course.passed[step], strata, course.settings(step))
        )
    return [*built[:-1], models.fit_outcome_model(built[-1], sample.outcomes[0], sample)]


def _by_regime(course: Course, step: int) -> Strata:
    """Formulas that name no treatment are fitted among the followers of each regime."""
    following = [[course.at_risk[0], *course.following(level)] for level in (0, 1)]
    taken = np.select([own[step + 1] for own in following], [0, 1], -1)
    options = [np.where(own[step], level, -1) for level, own in enumerate(following)]
    return Strata(["the never treated", "the always treated"], taken, options)


def assemble(
    table: Table,
    sample: Sample,
    propensity: list[list[Gate]],
    outcome: list[WorkingModel],
    study: LongitudinalTreatment,
) -> Analysis:
    course, rule = _course(table, sample, study), Weighting(study.truncate or 0.0)
    steps = [
        Step(course.at_risk[step], course.passed[step], propensity[step], outcome[step], rule, np.ones(2))
        for step in course.steps
    ]
    problem, cohorts, found = (structural_model if study.target_model else regime_means)(course, steps, sample)
    histories = [
        (rows, [course.without_treatments(formula, step) for formula in formulas])
        for step, (rows, formulas) in enumerate(_histories(course))
    ]
    return sequential_analysis(
        [problem], sample, study, cohorts, histories, options=["no treatment", "treatment"], visits=sample.visits,
        more=lambda: found + course.support(sample),
    )  # fmt: skip
