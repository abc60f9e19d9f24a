"""From the table to the problems to estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.data.selection import Selection
from drflow.data.tables.table import Table
from drflow.designs.dropout.spec import Dropout
from drflow.designs.shared.sequential import History, missingness_analysis, missingness_steps
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.designs.shared.visits.time_target import VisitTarget, target_formula, target_history, visit_targets
from drflow.diagnostics.balance import raw_covariates
from drflow.diagnostics.joint import simultaneous_bands
from drflow.diagnostics.randomisation import is_among
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models import cross_fitting as learning
from drflow.models import fitting as models
from drflow.models.allocation import allocation, allocation_features, in_each_arm
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import Interventions, Specification, groups_by_arm
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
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
    supplied = follow_up.visit_model(panel, "propensity_model", 0).is_column and not sample.observed[0].all()
    if study.randomized and supplied and {"all", "bang_robins", "tmle"} & set(study.estimators or ()):
        raise InputError(
            "With 'randomized', bang_robins and tmle need each subject's chance of attending the first visit in "
            "every arm, which a column does not give. Give that 'propensity_model' as a formula, or use aipw."
        )
    features = allocation_features(panel.view(0), sample, study)
    return features if target_formula(panel)[0] is None else {"target_model"}


def _models(table: Table, sample: Sample, study: Dropout, *keys: str) -> list[tuple[Specification, Rows]]:
    panel = Panel(table, study, sample.rows)
    at_risk = enumerate(_at_risk(panel, sample.observed))
    return [(follow_up.visit_model(panel, key, visit), rows) for visit, rows in at_risk for key in keys]


def working_models(table: Table, sample: Sample, study: Dropout) -> list[tuple[Specification, Rows]]:
    return _models(table, sample, study, *KEYS)


def _arms(model: Specification, sample: Sample, study: Dropout, visit: int) -> tuple[FitGroups, Interventions]:
    """Who shares coefficients. A trial's first models predict for everyone in each arm."""
    if study.randomized and sample.arms is not None and visit == 0:
        return groups_by_arm(model.formula, sample.arms, counterfactual=True), in_each_arm(sample.arms)
    return groups_by_arm(model.formula, sample.arms), [{}]


def fit_propensity(table: Table, sample: Sample, study: Dropout) -> list[Missingness]:
    by_visit = _models(table, sample, study, "propensity_model")
    return [
        models.fit_response(model, rows, sample.observed[visit], sample, *_arms(model, sample, study, visit))
        for visit, (model, rows) in enumerate(by_visit)
    ]


def fit_outcome(table: Table, sample: Sample, study: Dropout) -> list[Any]:
    by_visit = _models(table, sample, study, "outcome_model")
    regressions = [
        (model, rows, sample.outcomes[visit], _arms(model, sample, study, visit))
        for visit, (model, rows) in enumerate(by_visit)
    ]
    if not any(model.learner for model, _ in by_visit):
        return [models.fit_regression(model, rows, y, sample, *arms) for model, rows, y, arms in regressions]
    tasks = [learning.task(model, sample.family, rows, ~np.isnan(y), *arms) for model, rows, y, arms in regressions]
    return learning.learn(tasks, dict(enumerate(sample.outcomes)), *by_visit[0], sample)


def assemble(
    table: Table, sample: Sample, propensity: list[Missingness], outcome: list[WorkingModel], study: Dropout
) -> Analysis:
    panel, steps = Panel(table, study, sample.rows), missingness_steps(sample, study, propensity, outcome)
    problems = [_problem(target, steps) for target in visit_targets(panel, sample)]
    if study.randomized:
        problems = _standardised(problems, allocation(panel.view(0), sample, study))
        # The arms cannot differ in what they are adjusted for, so a baseline visit has nothing to estimate.
        baseline = raw_covariates(panel.view(0), [follow_up.visit_model(panel, "outcome_model", 0).formula])
        problems = problems[len(problems) > 1 and is_among(sample.outcomes[0], baseline) :]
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


def _standardised(problems: list[Problem], mechanism: Mechanism) -> list[Problem]:
    """With the allocation as a treatment at the first step, so that each arm's mean is that of all the subjects."""
    first, arms = problems[0].steps[0], TargetDesign.of_arms(problems[0].outcomes[0].design)
    first = replace(first, mechanisms=[mechanism, *first.mechanisms], measure=np.ones(len(arms.counterfactuals)))
    return [
        replace(
            problem,
            steps=[first, *problem.steps[1:]],
            outcomes=[replace(y, target_designs=[arms, *y.target_designs[1:]]) for y in problem.outcomes],
            regime_designs=[(design, 1.0) for design in arms.counterfactuals],
        )
        for problem in problems
    ]


def workload(work: Workload, table: Table, sample: Sample, study: Dropout) -> Workload:
    """Each visit's outcome is regressed back through all the earlier visits."""
    targets = visit_targets(Panel(table, study, sample.rows), sample)
    # A trial's arms are standardised by one more regression.
    chains = [sum(visit + 1 + bool(study.randomized) for visit in target.designs) for target in targets]
    return replace(work, problems=len(chains), regressions=sum(chains), chain=max(chains))


def summarise(results: Results, study: Dropout) -> Results:
    return results + simultaneous_bands(results, study.level)
