"""From the table to the problems to estimate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import explained, spelled, sum_of
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import is_missing, meaning_none, pick
from drflow.data.tables.table import Table
from drflow.designs.longitudinal_treatment.history import TreatmentHistory
from drflow.designs.longitudinal_treatment.spec import LongitudinalTreatment
from drflow.designs.longitudinal_treatment.structural import Target, regime_means, structural_formula, structural_model
from drflow.designs.shared.sequential import History, sequential_analysis
from drflow.designs.shared.visits import attendance, follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.diagnostics.e_values import e_values
from drflow.errors import InputError
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import FitGroups, WorkingModel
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
    kept.notes += _ending_events(panel, study)
    if study.missing_covariates == "drop":
        history = TreatmentHistory.of(panel, "censor", [])
        target = [(history.baseline, list(structural_formula(history) or [])[1:])]
        panel = follow_up.without_gaps(panel, kept, _histories(history) + target)
    history = TreatmentHistory.of(panel, study.intermittent, kept.notes)
    labels = history.treatments[0].labels
    coding = Note(f"Treated means the level {labels[1]!r}, and untreated {labels[0]!r}.")
    if study.reference is None and meaning_none(labels) is None:
        coding = Note(f"{coding.text} Set 'reference' to the untreated level, to confirm or change that.", CAUTION)
    sample = kept.sample(panel.rows, panel.fixed, [panel.at(study.outcome, -1)], [study.outcome], coding)
    return replace(
        sample,
        outcomes=[np.where(history.uncensored[-1], sample.outcomes[0], np.nan)],
        visits=[panel.labels[visit] for visit in history.visits],
        treated_visits=np.sum(np.equal(history.codes, 1), axis=0),
        treatment_levels=labels,
        notes=sample.notes + attendance.notes(panel),
    )


def _ending_events(panel: Panel, study: LongitudinalTreatment) -> list[Note]:
    treated, name = panel.recorded, study.outcome
    if panel.long and panel.varying(name).any():
        outcomes = [panel.at(name, visit) for visit in range(len(treated) - 1)]
        attendance.require_no_ending_event(panel, name, outcomes, panel.followed[1:])
        return []
    # A subject's one outcome may stand on any of their rows.
    rows = np.where(is_missing(panel.table[name])[panel.rows], -1, panel.rows)
    outcome = pick(panel.table[name], np.atleast_2d(rows).max(axis=0))
    last = max(visit for visit, given in enumerate(treated) if given.any() or not visit)
    return attendance.final_events(panel, name, outcome, ~treated[last]) if last else []


def _history(table: Table, sample: Sample, study: LongitudinalTreatment) -> TreatmentHistory:
    return TreatmentHistory.of(Panel(table, study, sample.rows), "censor", [])


def _specify(history: TreatmentHistory, key: str, step: int) -> Specification:
    visit, first = history.visits[step], history.visits[0]
    specification = follow_up.visit_model(history.panel, key, visit, first, outcome_known=history.outcome_comes_later)
    if key == "response_model" and not (specification.stated or specification.learner):
        return _specify(history, "propensity_model", step).for_response(sum_of([spelled(history.present(step))]))
    return specification if specification.stated else _with_earlier_outcomes(specification, history, step)


def _with_earlier_outcomes(specification: Specification, history: TreatmentHistory, step: int) -> Specification:
    """The outcome so far is the commonest reason to change a treatment, and so the commonest confounder."""
    outcome, (complete, partial) = history.panel.outcome, history.earlier_outcomes(step)
    if specification.study.missing_covariates != "error":
        complete, partial = complete + partial, []
    formula, notes = specification.formula + sum_of(complete), list(specification.notes)
    if partial := [term for term in partial if term not in map(spelled, formula.references)]:
        text = f"The default models leave out {', '.join(partial)}, which some subjects lack."
        advice = "If earlier outcomes affect the treatment, set 'missing_covariates' to 'indicator' or 'drop'."
        notes.append(Note(f"{text} {advice}", CAUTION, topic="partial"))
    if history.outcome_comes_later and not formula.names(outcome):
        text = f"The default models use {outcome!r} from earlier visits, but not from the treatment's own visit."
        notes.append(Note(f"{text} If it was measured before that treatment, add it to 'covariates'.", CAUTION))
    return replace(specification, formula=formula, notes=tuple(notes))


def _histories(history: TreatmentHistory) -> list[History]:
    return [(history.rows(step), [_specify(history, key, step).formula for key in KEYS]) for step in history.steps]


def check(table: Table, sample: Sample, study: LongitudinalTreatment) -> set[str]:
    history = _history(table, sample, study)
    _histories(history)
    if structural_formula(history):
        return {"target_model"}
    for level, regime in enumerate(("never", "always")):
        for visit, following in zip(sample.visits, history.following(level), strict=True):
            if not following.any():
                raise InputError(
                    f"The regime '{regime} treated' has no support: nobody follows it through visit {visit}. Use "
                    "fewer visits, or borrow from other regimes with 'target_model: cumulative'."
                )
    return set()


def working_models(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[tuple[Specification, Rows]]:
    history = _history(table, sample, study)
    return [
        (_specify(history, key, step), history.rows(step))
        for step in history.steps
        for key in KEYS
        if key != "response_model" or history.loses_subjects(step)
    ]


def fit_propensity(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[list[Mechanism]]:
    history, mechanisms = _history(table, sample, study), []
    for step, treatment in enumerate(history.treatments):
        rows, observed = history.rows(step), history.uncensored[step]
        at_step = [models.fit_treatment(_specify(history, "propensity_model", step), rows, treatment, sample)]
        if history.loses_subjects(step):
            response = _specify(history, "response_model", step)
            follow_up.require_past(response, rows, observed)
            at_step.append(models.fit_response(response, rows, observed, sample, POOLED, history.interventions(step)))
        mechanisms.append(at_step)
    return mechanisms


def fit_outcome(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[Any]:
    """Only the last visit's response is data. The earlier ones regress predictions, which depend on the estimator."""
    history, outcome = _history(table, sample, study), sample.outcomes[0]
    specifications, fit_groups = zip(*_outcome_models(history, study), strict=True)
    cross_fitted = any(specification.learner for specification in specifications)
    build = learning.task if cross_fitted else Specification.build
    built: list[Any] = [
        build(model, sample.family, history.rows(step), history.uncensored[step], groups, history.interventions(step))
        for step, model, groups in zip(history.steps, specifications, fit_groups, strict=True)
    ]
    if not cross_fitted:
        return [*built[:-1], models.fit_outcome_model(built[-1], outcome, sample)]
    shares = [mixture.shares for mixture in _target(history, [], sample, study)[0].outcomes[0].mixtures]
    return learning.learn(built, {history.steps[-1]: outcome}, specifications[0], history.rows(0), sample, shares)


def _outcome_models(
    history: TreatmentHistory, study: LongitudinalTreatment
) -> Iterator[tuple[Specification, FitGroups]]:
    specifications = [_specify(history, "outcome_model", step) for step in history.steps]
    named = [
        {history.step_of(reference, step) for reference in model.formula.references} - {None}
        for step, model in enumerate(specifications)
    ]
    for step, specification in enumerate(specifications):
        if not any(named) and study.target_model is None:
            yield specification, _by_regime(history, step)
            continue
        if step and named[step] <= {step}:
            text = f"The {specification.name} names no earlier treatment, so they must act only through its terms."
            advice = "Add them if they can affect the outcome directly."
            note = specification.name.note(f"{text} {advice}", CAUTION, "no earlier")
            specification = replace(specification, notes=(*specification.notes, note))
        by_treatment = FitGroups(["the untreated", "the treated"], history.treatments[step].codes, [0, 1])
        yield specification, POOLED if step in named[step] else by_treatment


def _target(history: TreatmentHistory, steps: list[Step], sample: Sample, study: LongitudinalTreatment) -> Target:
    outcome = steps[-1].model.fitted_response if steps else sample.outcomes[0]
    return (structural_model if study.target_model else regime_means)(history, steps, outcome, sample)


def _by_regime(history: TreatmentHistory, step: int) -> FitGroups:
    """Formulas that name no treatment are fitted among the followers of each regime."""
    following = [[history.at_risk[0], *history.following(level)] for level in (0, 1)]
    taken = np.select([followers[step + 1] for followers in following], [0, 1], -1)
    counterfactuals = [np.where(followers[step], level, -1) for level, followers in enumerate(following)]
    return FitGroups(["the never treated", "the always treated"], taken, counterfactuals)


def assemble(
    table: Table,
    sample: Sample,
    propensity: list[list[Mechanism]],
    outcome: list[WorkingModel],
    study: LongitudinalTreatment,
) -> Analysis:
    history, weighting = _history(table, sample, study), Weighting(study.truncate or 0.0)
    steps = [
        Step(history.at_risk[step], history.uncensored[step], propensity[step], outcome[step], weighting, np.ones(2))
        for step in history.steps
    ]
    problem, cohorts, of_target = _target(history, steps, sample, study)
    histories = [
        (rows, [history.without_treatments(formula, step) for formula in formulas])
        for step, (rows, formulas) in enumerate(_histories(history))
    ]
    return sequential_analysis(
        [problem], sample, study, cohorts, histories, levels=["no treatment", "treatment"], visits=sample.visits,
        more=lambda: of_target + history.support(sample),
    )  # fmt: skip


def summarise(results: Results, study: LongitudinalTreatment) -> Results:
    return results + e_values(results)
