"""From the table to the problems to estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import explained, spelled, sum_of
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import is_missing, meaning_none, pick
from drflow.data.tables.table import Table
from drflow.designs.longitudinal_treatment import means
from drflow.designs.longitudinal_treatment.history import TreatmentHistory
from drflow.designs.longitudinal_treatment.rules import Regime, analysed_together, regimes_of, undecided
from drflow.designs.longitudinal_treatment.spec import LongitudinalTreatment
from drflow.designs.longitudinal_treatment.structural import structural_formula, structural_model
from drflow.designs.shared.sequential import History, sequential_analysis
from drflow.designs.shared.visits import attendance, follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.diagnostics.e_values import e_values
from drflow.errors import listing
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.sequential.problem import Step
from drflow.models.specification import POOLED, Specification
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
from drflow.results.diagnostics import Diagnostics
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
        panel = follow_up.without_gaps(panel, kept, [*_histories(history), *target, *undecided(history, study.regimes)])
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
    with explained("a visit's 'covariates'"):
        for name in (name for names in study.visit_covariates() for name in names):
            table.require(name)
    _histories(history)
    if structural_formula(history):
        return {"target_model"}
    remedy = "change its rule" if study.regimes else "borrow from other regimes with 'target_model: cumulative'"
    for regime in regimes_of(history, study.regimes):
        means.require_support(regime, sample, _among_followers(history), remedy)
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


def fit_outcome(table: Table, sample: Sample, study: LongitudinalTreatment) -> list[list[Any]]:
    """Each step's model: for each set of regimes that are analysed together, or once if the same serve them all."""
    history = _history(table, sample, study)
    if study.target_model:
        (outcome,) = structural_model(history, [], sample.outcomes[0], sample)[0].outcomes
        return [_regressions(history, sample, [], [mixture.shares for mixture in outcome.mixtures])]
    sets = analysed_together(regimes_of(history, study.regimes))
    if not (_among_followers(history) or _is_learned(history)):
        sets = sets[:1]
    return [_regressions(history, sample, regimes, list(map(means.shares, regimes))) for regimes in sets]


def _regressions(history: TreatmentHistory, sample: Sample, regimes: Sequence[Regime], shares: Any) -> list[Any]:
    """Only the last visit's response is data. The earlier ones regress predictions, which depend on the estimator."""
    specifications, fit_groups = zip(*_outcome_models(history, regimes), strict=True)
    outcome, cross_fitted = sample.outcomes[0], _is_learned(history)
    build = learning.task if cross_fitted else Specification.build
    built: list[Any] = [
        build(model, sample.family, history.rows(step), history.uncensored[step], groups, history.interventions(step))
        for step, model, groups in zip(history.steps, specifications, fit_groups, strict=True)
    ]
    if not cross_fitted:
        return [*built[:-1], models.fit_outcome_model(built[-1], outcome, sample)]
    return learning.learn(built, {history.steps[-1]: outcome}, specifications[0], history.rows(0), sample, shares)


def _is_learned(history: TreatmentHistory) -> bool:
    return any(_specify(history, "outcome_model", step).learner for step in history.steps)


def _treatments_named(history: TreatmentHistory, step: int) -> set[int | None]:
    references = _specify(history, "outcome_model", step).formula.references
    return {history.step_of(reference, step) for reference in references} - {None}


def _among_followers(history: TreatmentHistory) -> bool:
    """Formulas that name no treatment are fitted among the followers of each regime."""
    named = any(_treatments_named(history, step) for step in history.steps)
    return not named and history.panel.study.target_model is None


def _outcome_models(history: TreatmentHistory, regimes: Sequence[Regime]) -> Iterator[tuple[Specification, FitGroups]]:
    among_followers = _among_followers(history)
    for step in history.steps:
        specification, named = _specify(history, "outcome_model", step), _treatments_named(history, step)
        if among_followers:
            yield specification, means.among_followers(regimes, step)
            continue
        if step and named <= {step}:
            text = f"The {specification.name} names no earlier treatment, so they must act only through its terms."
            advice = "Add them if they can affect the outcome directly."
            note = specification.name.note(f"{text} {advice}", CAUTION, "no earlier")
            specification = replace(specification, notes=(*specification.notes, note))
        by_treatment = FitGroups(["the untreated", "the treated"], history.treatments[step].codes, [0, 1])
        yield specification, POOLED if step in named else by_treatment


def assemble(
    table: Table,
    sample: Sample,
    propensity: list[list[Mechanism]],
    outcome: list[list[WorkingModel]],
    study: LongitudinalTreatment,
) -> Analysis:
    history, weighting = _history(table, sample, study), Weighting.with_floors(*study.floors())
    steps = [
        [
            Step(history.at_risk[step], history.uncensored[step], propensity[step], fits[step], weighting, np.ones(2))
            for step in history.steps
        ]
        for fits in outcome
    ]
    regimes = [] if study.target_model else regimes_of(history, study.regimes)
    if regimes:
        own_steps = steps if len(steps) > 1 else steps * len(analysed_together(regimes))
        problem, cohorts, of_target = means.regime_means(regimes, own_steps, sample)
    else:
        problem, cohorts, of_target = structural_model(history, steps[0], outcome[0][-1].fitted_response, sample)
    histories = [
        (rows, [history.without_treatments(formula, step) for formula in formulas])
        for step, (rows, formulas) in enumerate(_histories(history))
    ]

    def more() -> Diagnostics:
        followers = means.follower_counts(regimes, sample) if study.regimes else Diagnostics()
        return of_target + history.support(sample) + followers + Diagnostics(notes=list(_left_out(history, regimes)))

    levels = ["no treatment", "treatment"]
    return sequential_analysis(
        [problem], sample, study, cohorts, histories, levels=levels, visits=sample.visits, more=more
    )


def _left_out(history: TreatmentHistory, regimes: Sequence[Regime]) -> Iterator[Note]:
    """The columns that the study gives a part at a visit, but that a formula there does not have."""
    listed = history.panel.study.visit_covariates()
    for step in history.steps:
        propensity, outcome = (_specify(history, key, step) for key in KEYS[:2])
        used = {reference.name for model in (propensity, outcome) for reference in model.formula.references}
        if unused := [name for name in (listed[step] if listed else []) if name not in used]:
            text = f"No working model at visit {outcome.name.visit} adjusts for its covariate {listing(unused)}."
            yield outcome.name.note(f"{text} A formula replaces 'covariates': add it there.", CAUTION, "unused")
        read = dict.fromkeys(reference for regime in regimes for reference in regime.references[step])
        covariates = [at for at in read if history.step_of(at, step) is None and at.name != history.panel.study.time]
        if lacking := [spelled(reference) for reference in covariates if reference not in outcome.formula.references]:
            text = f"The regimes decide by {listing(lacking)}, which the {outcome.name} lacks."
            advice = "If it bears on the outcome, the estimates rest on the propensity model alone: add it."
            yield outcome.name.note(f"{text} {advice}", CAUTION, "rule")


def workload(work: Workload, table: Table, sample: Sample, study: LongitudinalTreatment) -> Workload:
    """Each regime, or each column of a target model, has a regression at each visit."""
    history = _history(table, sample, study)
    chains = work.parameters if study.target_model else len(regimes_of(history, study.regimes))
    regressions = chains * len(history.steps)
    return replace(work, parameters=chains, regressions=regressions, chain=regressions, extra_held=22 * regressions)


def summarise(results: Results, study: LongitudinalTreatment) -> Results:
    return results + e_values(results)
