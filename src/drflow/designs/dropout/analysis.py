"""From the table to the problems to estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.matrix import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.table import Table
from drflow.designs.dropout.spec import Dropout
from drflow.designs.shared.sequential import History, missingness_analysis, missingness_steps
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.designs.shared.visits.time_target import VisitTarget, target_formula, target_history, visit_targets
from drflow.diagnostics.joint import simultaneous_bands
from drflow.inference.solvers import Array
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import Specification, groups_by_arm
from drflow.pipeline.analysis import Analysis
from drflow.results.results import Results

KEYS = ("propensity_model", "outcome_model")


def prepare(table: Table, study: Dropout) -> Sample:
    kept = Selection(table, study)
    panel = Panel.arrange(kept, study)
    if study.missing_covariates == "drop":
        histories = _histories(panel, list(np.logical_and.accumulate(panel.recorded)))
        panel = follow_up.without_gaps(panel, kept, [*histories, target_history(panel)])
    observed = follow_up.monotone(panel.recorded, panel, study.intermittent, kept.notes)
    return follow_up.outcome_sample(panel, kept, study, observed)


def _at_risk(panel: Panel, observed: list[Array]) -> list[Rows]:
    """At each visit, those who were observed at the visit before."""
    return [panel.view(visit, included) for visit, included in enumerate([None, *observed[:-1]])]


def _histories(panel: Panel, observed: list[Array]) -> list[History]:
    histories: list[History] = []
    for visit, rows in enumerate(_at_risk(panel, observed)):
        specifications = [follow_up.visit_model(panel, key, visit) for key in KEYS]
        for specification in specifications:
            follow_up.require_past(specification, rows, observed[visit])
        histories.append((rows, [specification.formula for specification in specifications]))
    return histories


def check(table: Table, sample: Sample, study: Dropout) -> set[str]:
    panel = Panel(table, study, sample.rows)
    _histories(panel, sample.observed)
    return set() if target_formula(panel)[0] is None else {"target_model"}


def _models(table: Table, sample: Sample, study: Dropout, *keys: str) -> list[tuple[Specification, Rows]]:
    panel = Panel(table, study, sample.rows)
    at_risk = enumerate(_at_risk(panel, sample.observed))
    return [(follow_up.visit_model(panel, key, visit), rows) for visit, rows in at_risk for key in keys]


def working_models(table: Table, sample: Sample, study: Dropout) -> list[tuple[Specification, Rows]]:
    return _models(table, sample, study, *KEYS)


def fit_propensity(table: Table, sample: Sample, study: Dropout) -> list[Missingness]:
    by_visit = _models(table, sample, study, "propensity_model")
    return [
        models.fit_response(model, rows, observed, sample, groups_by_arm(model.formula, sample.arms))
        for (model, rows), observed in zip(by_visit, sample.observed, strict=True)
    ]


def fit_outcome(table: Table, sample: Sample, study: Dropout) -> list[Any]:
    by_visit = _models(table, sample, study, "outcome_model")
    regressions = [
        (model, rows, y, groups_by_arm(model.formula, sample.arms))
        for (model, rows), y in zip(by_visit, sample.outcomes, strict=True)
    ]
    if not any(model.learner for model, _ in by_visit):
        return [models.fit_regression(model, rows, y, sample, groups) for model, rows, y, groups in regressions]
    tasks = [learning.task(model, sample.family, rows, ~np.isnan(y), groups) for model, rows, y, groups in regressions]
    return learning.learn(tasks, dict(enumerate(sample.outcomes)), *by_visit[0], sample)


def assemble(
    table: Table, sample: Sample, propensity: list[Missingness], outcome: list[WorkingModel], study: Dropout
) -> Analysis:
    panel, steps = Panel(table, study, sample.rows), missingness_steps(sample, study, propensity, outcome)
    problems = [_problem(target, steps) for target in visit_targets(panel, sample)]
    analysis = missingness_analysis(problems, sample, study, _histories(panel, sample.observed), sample.visits)
    return replace(analysis, always_reported=["naive"] if study.target_model is None else [])


def _problem(target: VisitTarget, steps: list[Step]) -> Problem:
    """Over several visits, the estimating equations are added, as if they were independent."""
    outcomes = [
        Outcome(steps[visit].model.fitted_response, [TargetDesign(design, [design])] * (visit + 1), design)
        for visit, design in target.designs.items()
    ]
    regime_designs = [(design, 1.0) for design in target.designs.values()]
    return Problem(target.estimand, steps[: max(target.designs) + 1], outcomes, regime_designs, target.link)


def summarise(results: Results, study: Dropout) -> Results:
    return results + simultaneous_bands(results, study.level)
