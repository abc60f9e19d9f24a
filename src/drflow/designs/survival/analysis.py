"""From the table to the problems to estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import explained
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Levels, Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import label
from drflow.data.tables.table import Table
from drflow.designs.shared.follow_up import CENSORED, COMPETING, EVENT, FollowUp, reading_notes
from drflow.designs.shared.one_outcome import on_everyone
from drflow.designs.survival import diagnostics
from drflow.designs.survival.curves import MOST_POINTS, curve_times, curves, with_intervals
from drflow.designs.survival.derivatives import Payoffs
from drflow.designs.survival.problem import Arm, Horizon, Models
from drflow.designs.survival.spec import FAMILY, Survival
from drflow.diagnostics.balance import balance, raw_covariates
from drflow.diagnostics.coefficients import described, mechanism_tables
from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.diagnostics.e_values import e_values
from drflow.diagnostics.overlap import overlap, positivity
from drflow.diagnostics.weights import weight_summary
from drflow.errors import InputError
from drflow.inference.cells import Cell
from drflow.inference.estimation import Estimand
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.terms import Kind, Term
from drflow.models.allocation import allocation, allocation_features
from drflow.models.cox import CoxModel, fit_cox
from drflow.models.fitting import fit_treatment
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import Specification, groups_by_arm, specify
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import ModelName, Note
from drflow.results.results import Results

# About how many numbers a replicate holds for each subject, in each arm.
WIDTH = 6
# From about this many subjects times distinct times, the estimates take a minute.
SLOW = 10**9


def prepare(table: Table, study: Survival) -> Sample:
    named = {key: getattr(study, key) for key in ("time", "status", "treatment")}
    for key, name in named.items():
        with explained(repr(key)):
            table.require(name)
    if len(set(named.values())) < len(named):
        raise InputError("'time', 'status' and 'treatment' must be three different columns. Change one of them.")
    # The status is coded here, and not as an outcome with two values.
    kept = Selection(table, study.model_copy(update={"event": None}))
    if study.missing_covariates == "drop":
        kept.drop_incomplete([model.formula for model in _specifications(table, study)], spared=[study.treatment])
    follow_up, treatment = (
        FollowUp.of(table, kept.read, study.timed),
        roles.complete(kept.read, "treatment", study.treatment),
    )
    arms = roles.levels_of(
        treatment, "treatment", study.treatment, table.level_called(study.treatment, study.reference)
    )
    events = 1.0 * (follow_up.causes == EVENT)
    notes = [*reading_notes(follow_up, study.timed), *_about_steps(follow_up, study)]
    sample = kept.sample(kept.rows, kept.read, [events], [study.status], *notes)
    auxiliary = list(follow_up.summaries(sample.sampling.weights))
    return replace(sample, family=FAMILY, arms=arms, event=follow_up.statuses[EVENT][0], auxiliary=auxiliary)


def _about_steps(follow_up: FollowUp, study: Survival) -> Iterator[Note]:
    if study.time_step is not None:
        yield Note(f"Times were rounded up to multiples of {study.time_step:g}.")
    elif len(follow_up.times) * (distinct := len(np.unique(follow_up.times))) > SLOW:
        yield Note(
            f"The work grows with the rows times the {distinct:,} distinct times. To cut it, set 'time_step' to about "
            "a thousandth of the last horizon."
        )


def _specify(table: Table, study: Survival, key: str) -> Specification:
    if getattr(study, key) is None and (
        key == "competing_model" or (key, study.covariates) == ("censoring_model", None)
    ):
        like = _specify(table, study, "outcome_model" if key == "competing_model" else "propensity_model")
        return replace(like, name=ModelName(key), notes=(), learner=None)
    barred = {study.time: "the time of the outcome", study.status: "the outcome"}
    if key == "propensity_model" or getattr(study, key) is None:
        barred[study.treatment] = "the treatment"
    return specify(table, study, key, barred, study.treatment if key == "propensity_model" else None)


def _specifications(table: Table, study: Survival) -> list[Specification]:
    keys = ["propensity_model", "outcome_model", "censoring_model", *["competing_model"] * bool(study.competing_model)]
    return [_specify(table, study, key) for key in keys]


working_models = on_everyone(_specifications)


def _follow_up(table: Table, sample: Sample, study: Survival) -> tuple[FollowUp, Levels]:
    assert sample.arms is not None
    return FollowUp.of(table, sample.reader(table), study.timed), sample.arms


def check(table: Table, sample: Sample, study: Survival) -> set[str]:
    _specifications(table, study)
    times = _follow_up(table, sample, study)[0].times
    last, arm = min((times[members].max(), name) for name, members in sample.groups(""))
    if study.horizons[-1] > last:
        raise InputError(
            f"The horizon {label(study.horizons[-1])} is beyond {label(last)}, the last {study.time} where {arm}, so "
            f"the data say nothing of it. Choose earlier 'horizons', in the units of {study.time}."
        )
    return allocation_features(sample.view(table), sample, study)


def fit_propensity(table: Table, sample: Sample, study: Survival) -> tuple[Mechanism, CoxModel]:
    (follow_up, arms), rows = _follow_up(table, sample, study), sample.view(table)
    if study.randomized and study.propensity_model is None:
        treatment = allocation(rows, sample, study)
    else:
        treatment = fit_treatment(_specify(table, study, "propensity_model"), rows, arms, sample)
    specification, censored = _specify(table, study, "censoring_model"), follow_up.causes == CENSORED
    lost, groups = (
        censored & (follow_up.times < (study.end_of_study or np.inf)),
        groups_by_arm(specification.formula, arms),
    )
    return treatment, fit_cox(specification, rows, follow_up.times, lost, groups, left_first=~censored)


def fit_outcome(table: Table, sample: Sample, study: Survival) -> list[CoxModel]:
    (follow_up, arms), rows, models = _follow_up(table, sample, study), sample.view(table), []
    interventions = [{Reference(study.treatment): arms.constant(level)} for level in range(len(arms.labels))]
    for key, cause in (("outcome_model", EVENT), ("competing_model", COMPETING)):
        specification = _specify(table, study, key)
        groups = groups_by_arm(specification.formula, arms, counterfactual=True)
        models.append(fit_cox(specification, rows, follow_up.times, follow_up.causes == cause, groups, interventions))
    return models


def assemble(
    table: Table, sample: Sample, propensity: tuple[Mechanism, CoxModel], outcome: list[CoxModel], study: Survival
) -> Analysis:
    (follow_up, levels), models, horizons = (
        _follow_up(table, sample, study),
        Models(*propensity, *outcome),
        study.horizons,
    )
    drawn = curve_times(follow_up, horizons)
    payoffs, risks, lost = _payoffs(follow_up, drawn, horizons)
    arms = [
        Arm(level, members, follow_up, models, payoffs, study.truncate or 0.0)
        for level, (_, members) in enumerate(sample.groups(""))
    ]
    problems, terms, solved = [], _terms(levels), {}  # type: ignore[var-annotated]
    for time, time_lost in zip(horizons, lost, strict=True):
        estimand, curve = Estimand(terms, Cell(time)), risks if time == horizons[-1] else risks[:0]
        problems.append(Horizon(estimand, time, arms, risks[drawn.searchsorted(time)], time_lost, curve, solved))
    batch = Batch(sample.sampling.weights[None], full_sample=True)
    followed = Followed(batch, sample.sampling, _treatment_problem(sample, models, study), [None])

    def screen() -> Diagnostics:
        return positivity(followed, levels.described) + diagnostics.censoring_weights(arms, batch, sample, horizons)

    def diagnose() -> Diagnostics:
        cohorts = [Cohort(name, [sample.everyone], [members], levels.reference) for name, members in sample.groups("")]
        formulas = [model.formula for model in _specifications(table, study)]
        working = [models.treatment.model, *(cox.design for cox in (models.censoring, *outcome))]
        notes = [
            *(note for model in working for note in model.notes),
            *diagnostics.fixed_end(arms, sample, horizons[-1]),
            *diagnostics.capped_hazards(arms, batch, sample),
            Note(f"The reference level is {levels.described[levels.reference]}."),
        ]
        if study.competing_model and not follow_up.statuses[COMPETING]:
            notes.append(Note("No event competes, so 'competing_model' is not used."))
        covariates = raw_covariates(sample.view(table), formulas, [study.treatment], gaps=True)
        return (
            Diagnostics(notes=notes)
            + diagnostics.follow_up_table(arms, sample, horizons)
            + weight_summary(followed, cohorts)
            + (Diagnostics() if study.randomized else balance(followed, cohorts, [covariates], None))
            + described(working)
            + mechanism_tables(models.treatment, followed)
            + diagnostics.cox_coefficients(models)
            + overlap(followed, levels.described)
        )

    derive, width = partial(curves, drawn, follow_up, sample), WIDTH * len(arms)
    return Analysis(problems, diagnose, width, derive=derive, screen=screen, at_random="it does not examine Cox models")


def _payoffs(follow_up: FollowUp, drawn: Array, horizons: Sequence[float]) -> tuple[Payoffs, Array, Array]:
    """The risk at each time of the curves, and the time lost by each horizon; and the places of these two kinds."""
    times = np.union1d(follow_up.times[follow_up.times <= horizons[-1]], [0.0])
    ends, level = np.append(drawn, horizons), np.append(np.ones(len(drawn)), horizons)
    slope, order = np.append(np.zeros(len(drawn)), -np.ones(len(horizons))), np.argsort(ends, kind="stable")
    payoffs = Payoffs(times, np.searchsorted(times, ends[order], side="right"), level[order], slope[order])
    risks, lost = np.split(np.argsort(order), [len(drawn)])
    return payoffs, risks, lost


def _terms(arms: Levels) -> list[Term]:
    labels, reference, terms = arms.labels, arms.reference, list[Term]()
    measures: list[tuple[str, Kind, dict[str, Kind]]] = [
        ("risk", "risk", {"difference": "difference", "ratio": "risk_ratio"}),
        ("restricted_mean", "mean", {"restricted_mean_difference": "difference"}),
    ]
    for first, (measure, kind, contrasts) in zip((0, len(labels)), measures, strict=True):
        is_risk, base = kind == "risk", first + reference
        terms += [Term(f"{measure}[{arm}]", kind, at, 0, is_risk, (arm,)) for at, arm in enumerate(labels, first)]
        terms += [
            Term(f"{name}[{arm} vs {labels[reference]}]", contrast, at, base, is_risk, (arm, labels[reference]))
            for name, contrast in contrasts.items()
            for at, arm in enumerate(labels, first)
            if at != base
        ]
    return terms


def _treatment_problem(sample: Sample, models: Models, study: Survival) -> Problem:
    """The choice of treatment as one step, for the diagnostics that all designs with a treatment share."""
    assert sample.arms is not None
    size, everyone = len(sample.arms.labels), sample.everyone
    design = TargetDesign(sample.arms.indicators, [np.broadcast_to(row, (len(everyone), size)) for row in np.eye(size)])
    weighting = Weighting(study.truncate or 0.0)
    step = Step(everyone, everyone, [models.treatment], models.event.design, weighting, np.ones(size))
    return Problem(Estimand([]), [step], [Outcome(sample.outcomes[0], [design], design.taken)], [])


def workload(work: Workload, table: Table, sample: Sample, study: Survival) -> Workload:
    """Every subject goes through every time at which something happens, in each arm."""
    times = _follow_up(table, sample, study)[0].times
    steps = len(np.unique(times[times <= study.horizons[-1]]))
    models = [replace(model, iterative=True) for model in work.models]
    drawn = MOST_POINTS + 2 * len(study.horizons)
    return replace(
        work, models=models, second_opinion=False, width=WIDTH * work.arms, extra_work=work.arms * steps,
        extra_traced=work.arms * (10 * steps + 30 * drawn), extra_held=5 * drawn,
    )  # fmt: skip


def summarise(results: Results, study: Survival) -> Results:
    results = results.with_table("curves", with_intervals(results, study.level))
    if study.randomized:
        return results
    at_last = results.estimates[results.estimates["visit"] == study.horizons[-1]]
    return results + e_values(replace(results, estimates=at_last, family="binomial"))
