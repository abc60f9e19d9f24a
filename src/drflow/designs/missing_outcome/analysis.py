"""From the table to the problems to estimate."""

from drflow.data.sample import Sample
from drflow.data.tables.table import Table
from drflow.designs.missing_outcome.spec import MissingOutcome
from drflow.designs.shared.one_outcome import on_everyone, outcome_sample
from drflow.designs.shared.sequential import missing_at_random
from drflow.models import fitting as models
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.specification import POOLED, Specification, specify
from drflow.models.targets import baseline_target
from drflow.pipeline.analysis import Analysis
from drflow.results.results import Results


def _specify(table: Table, study: MissingOutcome, key: str) -> Specification:
    modelled = None if key == "propensity_model" else study.outcome
    return specify(table, study, key, {study.outcome: "the outcome"}, modelled)


def _specifications(table: Table, study: MissingOutcome) -> list[Specification]:
    keys = ["propensity_model", "outcome_model", *(["target_model"] if study.target_model else [])]
    return [_specify(table, study, key) for key in keys]


def prepare(table: Table, study: MissingOutcome) -> Sample:
    return outcome_sample(table, study, _specifications)


working_models = on_everyone(_specifications)


def check(table: Table, sample: Sample, study: MissingOutcome) -> set[str]:
    _specifications(table, study)
    return {"target_model"} if study.target_model else set()


def fit_propensity(table: Table, sample: Sample, study: MissingOutcome) -> Missingness:
    specification, observed = _specify(table, study, "propensity_model"), sample.observed[0]
    return models.fit_response(specification, sample.view(table), observed, sample, POOLED)


def fit_outcome(table: Table, sample: Sample, study: MissingOutcome) -> WorkingModel:
    specification = _specify(table, study, "outcome_model")
    return models.fit_regression(specification, sample.view(table), sample.outcomes[0], sample)


def assemble(
    table: Table, sample: Sample, propensity: Missingness, outcome: WorkingModel, study: MissingOutcome
) -> Analysis:
    rows, formulas = sample.view(table), [model.formula for model in _specifications(table, study)]
    target = baseline_target(formulas[-1] if study.target_model else None, rows, sample)
    return missing_at_random(sample, study, propensity, outcome, [(rows, formulas)], target)


def summarise(results: Results, study: MissingOutcome) -> Results:
    return results
