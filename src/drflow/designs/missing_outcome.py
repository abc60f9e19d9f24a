"""One outcome, missing at random."""

import numpy as np

from drflow.designs import Analysis, models, roles
from drflow.designs.analysis import sequential_analysis
from drflow.designs.sample import Sample
from drflow.designs.selection import Selection
from drflow.designs.targets import baseline_target
from drflow.diagnostics.cohorts import Cohort
from drflow.nuisance.gates.gate import Weighting
from drflow.nuisance.gates.response import Response
from drflow.nuisance.regression import WorkingModel
from drflow.sequential.problem import Step
from drflow.study.formula import explained
from drflow.study.schema import MissingOutcome
from drflow.tables.table import Table


def _specify(table: Table, study: MissingOutcome, key: str) -> models.Specification:
    modelled = None if key == "propensity_model" else study.outcome
    return models.specify(table, study, key, {study.outcome: "the outcome"}, modelled)


def _specifications(table: Table, study: MissingOutcome) -> list[models.Specification]:
    keys = ["propensity_model", "outcome_model", *(["target_model"] if study.target_model else [])]
    return [_specify(table, study, key) for key in keys]


def prepare(table: Table, study: MissingOutcome) -> Sample:
    with explained("'outcome'"):
        table.require(study.outcome)
    kept = Selection(table, study)
    if study.missing_covariates == "drop":
        kept.drop_incomplete((each.formula for each in _specifications(table, study)), [])
    outcomes, family, coding = roles.outcomes([kept.read(study.outcome)], [study.outcome], study.family)
    units, few = roles.units_of(kept.read, len(kept.rows), study)
    return Sample(kept.rows, units, family, outcomes, flow=kept.flow, notes=kept.notes + coding + few)


def check(table: Table, sample: Sample, study: MissingOutcome) -> set[str]:
    _specifications(table, study)
    return {"target_model"} if study.target_model else set()


def fit_propensity(table: Table, sample: Sample, study: MissingOutcome) -> Response:
    specification, observed = _specify(table, study, "propensity_model"), ~np.isnan(sample.outcomes[0])
    return models.fit_response(specification, sample.view(table), observed, sample, models.POOLED)


def fit_outcome(table: Table, sample: Sample, study: MissingOutcome) -> WorkingModel:
    return models.fit_observed(_specify(table, study, "outcome_model"), sample.view(table), sample.outcomes[0], sample)


def assemble(
    table: Table, sample: Sample, propensity: Response, outcome: WorkingModel, study: MissingOutcome
) -> Analysis:
    observed, rows = ~np.isnan(sample.outcomes[0]), sample.view(table)
    step = Step(sample.everyone, observed, [propensity], outcome, Weighting(study.truncate or 0.0), np.ones(1))
    formula = _specify(table, study, "target_model").formula if study.target_model else None
    problem = baseline_target(formula, rows, sample).problem([step])
    formulas = [each.formula for each in _specifications(table, study)]
    cohort = Cohort("observed", [sample.everyone], [observed])
    return sequential_analysis([problem], sample, study, [cohort], [(rows, formulas)])
