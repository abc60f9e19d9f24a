"""From the table to the problems to estimate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.formulas.formula import Formula
from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import is_missing
from drflow.data.tables.table import Table
from drflow.designs.dropout.spec import Dropout
from drflow.designs.shared.sequential import sequential_analysis
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.designs.shared.visits.time_target import time_target
from drflow.diagnostics.cohorts import Cohort
from drflow.diagnostics.joint import simultaneous_bands
from drflow.inference.estimation import Estimand
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.inference.terms import Term
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.mechanisms.mechanism import Weighting
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import Specification, groups_by_arm
from drflow.models.targets import baseline_target
from drflow.pipeline.analysis import Analysis
from drflow.results.results import Results

KEYS = ("propensity_model", "outcome_model")


def prepare(table: Table, study: Dropout) -> Sample:
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    if study.missing_covariates == "drop":
        observed = np.logical_and.accumulate([~is_missing(column) for column in panel.role_columns()])
        histories = [*_histories(panel, list(observed)), *time_target(panel).histories]
        panel = follow_up.without_gaps(panel, kept, histories)
    present = [~is_missing(column) for column in panel.role_columns()]
    return follow_up.outcome_sample(
        panel, kept, study, follow_up.monotone(present, panel, study.intermittent, kept.notes)
    )


def _models(panel: Panel, observed: list[Array], key: str) -> Iterator[tuple[Specification, Rows]]:
    """Each visit's model, and those at risk: they were seen at the visit before."""
    for visit, at_risk in enumerate([np.ones(panel.size, dtype=bool), *observed[:-1]]):
        yield follow_up.visit_model(panel, key, visit), panel.view(visit, at_risk)


def _histories(panel: Panel, observed: list[Array]) -> list[tuple[Rows, list[Formula]]]:
    histories = []
    for (first, rows), (second, _), still_there in zip(
        *(_models(panel, observed, key) for key in KEYS), observed, strict=True
    ):
        for specification in (first, second):
            follow_up.require_past(specification, rows, still_there)
        histories.append((rows, [first.formula, second.formula]))
    return histories


def check(table: Table, sample: Sample, study: Dropout) -> set[str]:
    panel = Panel(table, study, sample.rows)
    _histories(panel, sample.observed)
    return set() if time_target(panel).formula is None else {"target_model"}


def working_models(table: Table, sample: Sample, study: Dropout) -> list[tuple[Specification, Rows]]:
    by_key = [_models(Panel(table, study, sample.rows), sample.observed, key) for key in KEYS]
    return [each for visit in zip(*by_key, strict=True) for each in visit]


def fit_propensity(table: Table, sample: Sample, study: Dropout) -> list[Missingness]:
    each = _models(Panel(table, study, sample.rows), sample.observed, "propensity_model")
    return [
        models.fit_response(model, rows, observed, sample, groups_by_arm(model.formula, sample.arms))
        for (model, rows), observed in zip(each, sample.observed, strict=True)
    ]


def fit_outcome(table: Table, sample: Sample, study: Dropout) -> list[Any]:
    each = list(
        zip(_models(Panel(table, study, sample.rows), sample.observed, "outcome_model"), sample.outcomes, strict=True)
    )
    if not any(model.learner for (model, _), _ in each):
        return [
            models.fit_regression(model, rows, y, sample, groups_by_arm(model.formula, sample.arms))
            for (model, rows), y in each
        ]
    tasks = [
        learning.task(model, sample.family, rows, ~np.isnan(y), groups_by_arm(model.formula, sample.arms))
        for (model, rows), y in each
    ]
    return learning.learn(tasks, dict(enumerate(sample.outcomes)), *each[0][0], sample)


def assemble(
    table: Table, sample: Sample, propensity: list[Missingness], outcome: list[WorkingModel], study: Dropout
) -> Analysis:
    panel, observed, weighting = Panel(table, study, sample.rows), sample.observed, Weighting(study.truncate or 0.0)
    at_risk = [sample.everyone, *observed[:-1]]
    steps = [
        Step(before, after, [mechanism], model, weighting, np.ones(1))
        for before, after, mechanism, model in zip(at_risk, observed, propensity, outcome, strict=True)
    ]
    target = time_target(panel)
    if target.over_time:
        problems = [_marginal_model(*target.designs(), steps, sample)]
    else:
        baseline = baseline_target(target.formula, target.rows, sample)
        visits = range(len(steps)) if target.formula is None else [len(steps) - 1]
        problems = [baseline.problem(steps[: visit + 1], sample.visits[visit]) for visit in visits]
    cohorts = [
        Cohort(label, [members & own for own in at_risk], [members & own for own in observed])
        for label, members in sample.groups("observed")
    ]
    analysis = sequential_analysis(
        problems,
        sample,
        study,
        cohorts,
        _histories(panel, observed),
        visits=sample.visits,
        treatments=[study.group or ""],
    )
    return replace(analysis, always_reported=["naive"] if target.formula is None else [])


def _marginal_model(terms: list[Term], designs: list[Array], steps: list[Step], sample: Sample) -> Problem:
    """One model over all visits: the visits' estimating equations are added, as if they were independent."""
    outcomes = [
        Outcome(step.model.fitted_response, [TargetDesign(design, [design])] * (visit + 1), design)
        for visit, (step, design) in enumerate(zip(steps, designs, strict=True))
    ]
    worlds = [(design, 1.0) for design in designs]
    return Problem(Estimand(terms), steps, outcomes, worlds, FAMILIES[sample.family])


def summarise(results: Results, study: Dropout) -> Results:
    return results + simultaneous_bands(results, study.level)
