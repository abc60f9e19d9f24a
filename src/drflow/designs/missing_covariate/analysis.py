"""From the table to the problems to estimate."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.formulas.formula import Formula, explained, main_effects
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.sample import Levels, Sample
from drflow.data.selection import Selection
from drflow.data.tables.columns import Column, as_category, is_missing
from drflow.data.tables.table import Table
from drflow.designs.missing_covariate import events
from drflow.designs.missing_covariate.equations import Incomplete, RegressionScore, Root, Solver, UserFunction
from drflow.designs.missing_covariate.imputation import NODES, Imputation
from drflow.designs.missing_covariate.partial_likelihood import PartialLikelihood
from drflow.designs.missing_covariate.spec import EstimatingEquation, MissingCovariate
from drflow.designs.shared.sequential import missing_at_random
from drflow.errors import InputError, listing
from drflow.inference.estimation import Estimand
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.inference.terms import parameter_terms
from drflow.models import fitting as models
from drflow.models.mechanisms.mechanism import Weighting
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.specification import POOLED, Specification, specify
from drflow.models.targets import target_matrices
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results


def _target(table: Table, study: MissingCovariate) -> Formula:
    others = [name for name in study.covariates or [] if name != study.incomplete]
    study = study.model_copy(update={"covariates": [study.incomplete, *others]})
    return specify(table, study, "target_model", dict.fromkeys(study.responses, "the outcome"), study.outcome).formula


def _specify(table: Table, sample: Sample | None, study: MissingCovariate, key: str) -> Specification:
    """By default, both working models use the covariates and the outcome. A status is coded only in a sample."""
    others = [name for name in study.covariates or [] if name != study.incomplete]
    study = study.model_copy(update={"covariates": [*others, *filter(None, [study.outcome])]})
    specification = specify(table, study, key, {study.incomplete: "the incomplete covariate"})
    if study.family == "cox" and sample is not None and not specification.stated:
        return replace(specification, formula=specification.formula + events.default_terms(table, sample, study, key))
    if key == "imputation_model" and (absent := [n for n in study.responses if not specification.formula.names(n)]):
        text = f"The imputation model leaves out the outcome {listing(absent)}, so it is rarely right. Add it."
        return replace(specification, notes=(Note(text, CAUTION),))
    return specification


def _specifications(table: Table, sample: Sample | None, study: MissingCovariate) -> list[Specification]:
    return [_specify(table, sample, study, key) for key in ("propensity_model", "imputation_model")]


def _formulas(table: Table, study: MissingCovariate) -> list[Formula]:
    """They name every covariate in use."""
    working = [model.formula for model in _specifications(table, None, study)]
    return [*working, _target(table, study)] if study.responses else working


def working_models(table: Table, sample: Sample, study: MissingCovariate) -> list[tuple[Specification, Rows]]:
    """Not the target model, which has no design until the gaps are filled."""
    return [(model, sample.view(table)) for model in _specifications(table, sample, study)]


def prepare(table: Table, study: MissingCovariate) -> Sample:
    for key in ("incomplete", "outcome", "time", "status"):
        if (name := getattr(study, key)) is not None:
            with explained(repr(key)):
                table.require(name)
    # The family and the event are those of an outcome alone: not of a status, nor of a user's equations.
    unset = {} if study.outcome else {"family": None} | ({"event": None} if study.family == "cox" else {})
    kept = Selection(table, study.model_copy(update=unset))
    if study.missing_covariates == "drop":
        kept.drop_incomplete(_formulas(table, study), spared=[study.incomplete])
    if study.family == "cox":
        return events.sample_of(kept, study)
    (name,) = study.roles().outcomes
    sample = kept.sample(kept.rows, kept.read, [kept.read(name)], [name])
    if study.outcome is not None:
        roles.complete(sample.reader(table), "outcome", study.outcome)
    return sample


def _incomplete(table: Table, sample: Sample, study: MissingCovariate) -> tuple[Sample, Levels | None]:
    """The sample with the incomplete variable as its outcome; and that variable's levels, if it has two."""
    column, name = sample.reader(table)(study.incomplete), study.incomplete
    if is_missing(column).all():
        raise InputError(f"The covariate {name!r} is missing in every row. Check the column and 'subset'.")
    if isinstance(column, np.ndarray) and len(np.unique(column[~np.isnan(column)])) > 2:
        return replace(sample, family="gaussian", outcomes=[roles.as_numbers(column, name)]), None
    if len(as_category(column).categories) != 2:
        raise InputError(
            f"The incomplete covariate {name!r} must have two levels, or hold numbers that vary. Recode it."
        )
    levels = roles.levels_of(column, "covariate", name)
    return replace(sample, family="binomial", outcomes=[np.where(levels.codes < 0, np.nan, levels.codes)]), levels


def check(table: Table, sample: Sample, study: MissingCovariate) -> set[str]:
    if study.outcome_model is not None:
        raise InputError("This design has no 'outcome_model'. Give the regression as 'target_model'.")
    observed = _incomplete(table, sample, study)[0].observed[0]
    _specifications(table, sample, study)
    if study.family == "cox":
        events.check(sample, observed, study)
    if study.responses and not _target(table, study).names(study.incomplete):
        raise InputError(
            f"The 'target_model' does not use {study.incomplete!r}, so nothing is missing from it. Add it."
        )
    return set()


def fit_propensity(table: Table, sample: Sample, study: MissingCovariate) -> Missingness:
    observed = _incomplete(table, sample, study)[0].observed[0]
    specification = _specify(table, sample, study, "propensity_model")
    return models.fit_response(specification, sample.view(table), observed, sample, POOLED)


def fit_outcome(table: Table, sample: Sample, study: MissingCovariate) -> WorkingModel:
    partial, specification = _incomplete(table, sample, study)[0], _specify(table, sample, study, "imputation_model")
    return models.fit_regression(specification, sample.view(table), partial.outcomes[0], partial)


def assemble(
    table: Table, sample: Sample, propensity: Missingness, outcome: WorkingModel, study: MissingCovariate
) -> Analysis:
    (partial, levels), rows = _incomplete(table, sample, study), sample.view(table)
    formulas = [model.formula for model in _specifications(table, sample, study)]
    imputation = Imputation(outcome, partial.observed[0], sample.sampling.weights)
    # The gaps in the observed copy have no weight in the equations, but they do in a formula's centres and knots.
    expected = outcome.refit(Batch(sample.sampling.weights[None], full_sample=True)).prediction.taken[0]
    filled = np.where(partial.observed[0], partial.outcomes[0], expected if levels is None else expected > 0.5)
    copies = [filled, *imputation.values]
    columns: list[Column] = [*copies] if levels is None else [levels.column_of(copy.astype(int)) for copy in copies]
    complete = sample.sampling.weights * partial.observed[0]
    solver: Solver
    if isinstance(study, EstimatingEquation):
        terms, solver = parameter_terms(study.equations.start), Root(_user_function(study, sample, columns), complete)
    else:
        interventions = [{Reference(study.incomplete): column} for column in columns]
        rows_filled = rows.intervened(interventions[0])
        # A baseline hazard is an intercept, whether or not the formula has one.
        target = main_effects([]) + _target(table, study) if study.family == "cox" else _target(table, study)
        # First on the data alone, so that a fault of the formula is not blamed on the imputed values.
        target_matrices(target, rows_filled, [{}])
        where = f", at the values that a normal model gives {study.incomplete!r}" if levels is None else ""
        matrices = target_matrices(target, rows_filled, interventions, f"'target_model'{where}")
        if study.family == "cox":
            terms = [replace(term, index=term.index - 1) for term in matrices.coefficients[1:]]
            solver = PartialLikelihood.of(matrices.counterfactual, sample, partial.observed[0])
        else:
            score = RegressionScore(matrices.counterfactual, sample.outcomes[0], FAMILIES[sample.family])
            terms, solver = matrices.coefficients, Root(score, complete)
    weighting = Weighting(study.truncate or 0.0)
    problem = Incomplete(Estimand(terms), propensity, imputation, solver, weighting)
    at_random = missing_at_random(partial, study, propensity, outcome, [(rows, formulas)])
    width, why = len(copies) + 4 * len(terms), "this design has an imputation model, and no outcome model"

    def diagnose() -> Diagnostics:
        notes = events.notes(sample, problem, study) if study.family == "cox" else ()
        return Diagnostics(notes=list(notes)) + at_random.diagnose()

    # A Cox fit holds all the copies at once, in several arrays.
    width += 4 * len(copies) * (study.family == "cox")
    return Analysis([problem], diagnose, width, testable=False, screen=at_random.screen, at_random=why)


def _user_function(study: EstimatingEquation, sample: Sample, columns: list[Column]) -> UserFunction:
    given = study.equations
    frame, shape = given.frame.iloc[sample.rows], (len(sample.rows), len(given.start))

    @cache
    def completed(copy: int) -> pd.DataFrame:
        return frame.assign(**{study.incomplete: columns[copy]})

    def function(copy: int, beta: Array) -> Array:
        values = np.asarray(given.function(completed(copy), beta), dtype=float)
        if values.shape != shape and not (shape[1] == 1 and values.shape == shape[:1]):
            raise InputError(
                f"The function must return an array of subjects by parameters, {shape}, not {values.shape}."
            )
        return values.reshape(shape)

    guess = np.array(list(given.start.values()), dtype=float)
    if not all(np.isfinite(function(copy, guess)).all() for copy in range(len(columns))):
        raise InputError("The function is not finite at 'start'. Look for gaps in the columns that it uses.")
    return UserFunction(function, guess)


def workload(work: Workload, table: Table, sample: Sample, study: MissingCovariate) -> Workload:
    """The target's equations are evaluated at each value that the incomplete column may take."""
    copies = 1 + (len(NODES) if _incomplete(table, sample, study)[1] is None else 2)
    columns = len(study.equations.start) if isinstance(study, EstimatingEquation) else len(_target(table, study).terms)
    held = copies * (columns + 6)
    width = copies + 4 * columns
    return replace(
        work, second_opinion=False, width=width, extra_work=0.8 * held, extra_traced=5 * held, extra_held=0.9 * held
    )


def summarise(results: Results, study: MissingCovariate) -> Results:
    return results
