"""From the table to the problems to estimate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import Formula, explained, spelled, sum_of
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import is_missing, meaning_none
from drflow.data.tables.table import Table
from drflow.designs.longitudinal_treatment.history import Course
from drflow.designs.longitudinal_treatment.spec import LongitudinalTreatment
from drflow.designs.longitudinal_treatment.structural import Target, regime_means, structural_formula, structural_model
from drflow.designs.shared.sequential import sequential_analysis
from drflow.designs.shared.visits import attendance, follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.diagnostics.e_values import e_values
from drflow.errors import InputError
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.mechanisms.mechanism import Gate, Weighting
from drflow.models.regression import Strata, WorkingModel
from drflow.models.sequential.problem import Step
from drflow.models.specification import POOLED, Specification
from drflow.pipeline.analysis import Analysis
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results

KEYS = ("propensity_model", "outcome_model", "response_model")


def prepare(table: Table, study: LongitudinalTreatment) -> Sample:
    with explained("'outcome'"):
        table.require(study.outcome)
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    _require_no_ending_event(panel, study)
    if study.missing_covariates == "drop":
        course = Course.of(panel, "censor", [])
        target = [(panel.view(course.visits[0]), list(structural_formula(course) or [])[1:])]
        panel = follow_up.without_gaps(panel, kept, _histories(course) + target)
    course = Course.of(panel, study.intermittent, kept.notes)
    stated = table.level_called(study.outcome, study.event)
    (outcome,), family, coding, event = roles.outcomes(
        [panel.at(study.outcome, -1)], [study.outcome], study.family, stated
    )
    units, few = roles.units_of(panel.fixed, panel.size, study)
    labels = course.treatments[0].labels
    coding.append(Note(f"Treated means the level {labels[1]!r}, and untreated {labels[0]!r}."))
    if study.reference is None and meaning_none(labels) is None:
        coding[-1] = Note(
            f"{coding[-1].text} Set 'reference' to the untreated level, to confirm or change that.", CAUTION
        )
    outcomes, visits = [np.where(course.passed[-1], outcome, np.nan)], [panel.labels[each] for each in course.visits]
    return Sample(
        panel.rows,
        units,
        family,
        outcomes,
        visits=visits,
        course=np.sum([each.codes == 1 for each in course.treatments], axis=0),
        flow=kept.flow,
        event=event,
        course_levels=labels,
        notes=kept.notes + coding + few + follow_up.attendance_notes(panel),
    )


def _require_no_ending_event(panel: Panel, study: LongitudinalTreatment) -> None:
    treated = [~is_missing(column) for column in panel.role_columns()]
    if panel.long and panel.varying(study.outcome).any():
        outcomes = [panel.at(study.outcome, visit) for visit in range(len(treated) - 1)]
        attendance.require_no_ending_event(panel, study.outcome, outcomes, panel.followed[1:])
    elif len(treated) > 1:
        # With one outcome for each subject: those whose treatments stop early have it, and it is always the same.
        outcome = panel.fixed(study.outcome)
        last = max(visit for visit, given in enumerate(treated) if given.any() or not visit)
        attendance.require_one_ending(panel, study.outcome, outcome, ~treated[last])


def _course(table: Table, sample: Sample, study: LongitudinalTreatment) -> Course:
    return Course.of(Panel(table, study, sample.rows), "censor", [])


def _specify(course: Course, key: str, step: int) -> Specification:
    visit, own_role = course.visits[step], key != "propensity_model"
    specification = follow_up.visit_model(
        course.panel,
        key,
        visit,
        first=course.visits[0],
        own_role=own_role,
        outcome_is_covariate=course.outcome_comes_later,
    )
    if key == "response_model" and not (specification.stated or specification.learner):
        return _specify(course, "propensity_model", step).for_response(sum_of([spelled(course.present(step))]))
    return specification if specification.stated else _with_earlier_outcomes(specification, course, step)


def _with_earlier_outcomes(specification: Specification, course: Course, step: int) -> Specification:
    """The outcome so far is the commonest reason to change a treatment, and so the commonest confounder."""
    outcome, (complete, partial) = course.panel.outcome, course.earlier_outcomes(step)
    if specification.study.missing_covariates == "indicator":
        complete, partial = complete + partial, []
    formula, notes = specification.formula + sum_of(complete), list(specification.notes)
    if partial := [term for term in partial if term not in map(spelled, formula.references)]:
        text = (
            f"The default models leave out {', '.join(partial)}, which some subjects lack. If earlier outcomes affect"
        )
        notes.append(Note(f"{text} the treatment, set 'missing_covariates: indicator'.", CAUTION, topic="partial"))
    if course.outcome_comes_later and not formula.names(outcome):
        text = f"The default models use {outcome!r} from earlier visits, but not from the treatment's own visit."
        notes.append(Note(f"{text} If it was measured before that treatment, add it to 'covariates'.", CAUTION))
    return replace(specification, formula=formula, notes=tuple(notes))


def _histories(course: Course) -> list[tuple[Rows, list[Formula]]]:
    return [(course.rows(step), [_specify(course, key, step).formula for key in KEYS]) for step in course.steps]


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


def working_models(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[tuple[Specification, Rows]]:
    course = _course(table, sample, study)
    return [
        (_specify(course, key, step), course.rows(step))
        for step in course.steps
        for key in KEYS
        if key != "response_model" or course.loses_subjects(step)
    ]


def fit_propensity(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[list[Gate]]:
    course, gates = _course(table, sample, study), []
    for step in course.steps:
        rows = course.rows(step)
        own = [models.fit_treatment(_specify(course, "propensity_model", step), rows, course.treatments[step], sample)]
        if course.loses_subjects(step):
            response, stayed = _specify(course, "response_model", step), course.passed[step]
            follow_up.require_past(response, rows, stayed)
            own.append(models.fit_response(response, rows, stayed, sample, POOLED, course.settings(step)))
        gates.append(own)
    return gates


def fit_outcome(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[Any]:
    """Only the last visit's response is data. The earlier ones regress predictions, which depend on the estimator."""
    course = _course(table, sample, study)
    each, outcome = list(_outcome_models(course, study)), sample.outcomes[0]
    arguments = [
        (sample.family, course.rows(step), course.passed[step], strata, course.settings(step))
        for step, (_, strata) in enumerate(each)
    ]
    if not any(specification.learner for specification, _ in each):
        built = [specification.build(*own) for (specification, _), own in zip(each, arguments, strict=True)]
        return [*built[:-1], models.fit_outcome_model(built[-1], outcome, sample)]
    tasks = [learning.task(specification, *own) for (specification, _), own in zip(each, arguments, strict=True)]
    shares = [route.shares for route in _target(course, [], sample, study)[0].endpoints[0].routes]
    return learning.learn(tasks, {course.steps[-1]: outcome}, each[0][0], course.rows(0), sample, shares)


def _outcome_models(course: Course, study: LongitudinalTreatment) -> Iterator[tuple[Specification, Strata]]:
    specifications = [_specify(course, "outcome_model", step) for step in course.steps]
    named = [
        {course.step_of(each, step) for each in own.formula.references} - {None}
        for step, own in enumerate(specifications)
    ]
    for step, specification in enumerate(specifications):
        if not any(named) and study.target_model is None:
            yield specification, _by_regime(course, step)
            continue
        if step and named[step] <= {step}:
            text = f"The {specification.name} names no earlier treatment, so they must act only through its terms."
            note = specification.name.note(
                f"{text} Add them if they can affect the outcome directly.", CAUTION, "no earlier"
            )
            specification = replace(specification, notes=(*specification.notes, note))
        by_treatment = Strata(["the untreated", "the treated"], course.treatments[step].codes, [0, 1])
        yield specification, POOLED if step in named[step] else by_treatment


def _target(course: Course, steps: list[Step], sample: Sample, study: LongitudinalTreatment) -> Target:
    outcome = steps[-1].model.own_response if steps else sample.outcomes[0]
    return (structural_model if study.target_model else regime_means)(course, steps, outcome, sample)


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
    problem, cohorts, found = _target(course, steps, sample, study)
    histories = [
        (rows, [course.without_treatments(formula, step) for formula in formulas])
        for step, (rows, formulas) in enumerate(_histories(course))
    ]
    return sequential_analysis(
        [problem], sample, study, cohorts, histories, options=["no treatment", "treatment"], visits=sample.visits,
        more=lambda: found + course.support(sample),
    )  # fmt: skip


def summarise(results: Results, study: LongitudinalTreatment) -> Results:
    return results + e_values(results)
