"""From the table to the problems to estimate."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.formulas.formula import Formula, main_effects, sum_of
from drflow.data.formulas.tokens import quote
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Levels, Sample
from drflow.data.study.scopes import cross_fitted
from drflow.data.tables.columns import meaning_none
from drflow.data.tables.table import Table
from drflow.designs.point_treatment.confounding import (
    MOST_SUBJECTS,
    Scales,
    likeliest_confounders,
    scales,
    strengths,
    with_bounds,
)
from drflow.designs.point_treatment.curve import dose_response
from drflow.designs.point_treatment.spec import PointTreatment
from drflow.designs.shared.one_outcome import on_everyone, outcome_sample
from drflow.designs.shared.sequential import sequential_analysis, within_arms
from drflow.diagnostics.balance import raw_covariates
from drflow.diagnostics.cohorts import Cohort
from drflow.diagnostics.e_values import e_values
from drflow.errors import InputError, count
from drflow.inference.estimation import Estimand
from drflow.inference.intervals import with_intervals
from drflow.inference.solvers.losses import FAMILIES, Family
from drflow.inference.terms import Term, mean_terms
from drflow.models import fitting as models
from drflow.models.allocation import allocation, allocation_features, in_each_arm
from drflow.models.building import fitted_to
from drflow.models.mechanisms.dose import Dose, Stabiliser
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import WorkingModel
from drflow.models.sequential.problem import Outcome, Problem, Step, TargetDesign
from drflow.models.specification import POOLED, Interventions, Specification, groups_by_arm, specify
from drflow.models.targets import target_matrices
from drflow.pipeline.analysis import Analysis
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results
from drflow.results.tables import ResultTable

MOST_DISCRETE_VALUES = 10
# A continuous treatment's structural model describes the doses between these quantiles.
DOSE_RANGE = (0.025, 0.975)


def prepare(table: Table, study: PointTreatment) -> Sample:
    if study.outcome == study.treatment:
        raise InputError(f"{study.outcome!r} is both the outcome and the treatment. Change one of them.")
    sample = outcome_sample(table, study, _specifications)
    treatment = roles.complete(sample.reader(table), "treatment", study.treatment)
    many = isinstance(treatment, np.ndarray) and len(pd.unique(treatment)) > MOST_DISCRETE_VALUES
    if study.treatment_type == "continuous" or (many and study.treatment_type is None):
        if study.reference is not None:
            raise InputError("A continuous treatment has no 'reference'. Remove it, or set 'treatment_type: discrete'.")
        return replace(sample, dose=roles.as_numbers(treatment, study.treatment))
    reference = table.level_called(study.treatment, study.reference)
    arms = roles.levels_of(treatment, "treatment", study.treatment, reference)
    for level, described in enumerate(arms.described):
        if not sample.observed[0][arms.codes == level].any():
            raise InputError(f"No outcome is observed where {described}. Exclude that level with 'subset'.")
    return replace(sample, arms=arms)


def _specify(table: Table, study: PointTreatment, key: str) -> Specification:
    barred = {study.outcome: "the outcome"}
    if key == "propensity_model" or getattr(study, key) is None:
        barred[study.treatment] = "the treatment"
    modelled = {"propensity_model": study.treatment, "response_model": None}.get(key, study.outcome)
    return specify(table, study, key, barred, modelled)


def _specifications(table: Table, study: PointTreatment) -> list[Specification]:
    stated = [key for key in ("response_model", "target_model") if getattr(study, key)]
    return [_specify(table, study, key) for key in ("propensity_model", "outcome_model", *stated)]


working_models = on_everyone(_specifications)


def check(table: Table, sample: Sample, study: PointTreatment) -> set[str]:
    _specifications(table, study)
    if study.population != "all" and (sample.arms is None or len(sample.arms.labels) > 2):
        raise InputError(f"'population: {study.population}' needs a treatment with two levels. Use 'population: all'.")
    if study.population == "overlap" and (study.target_model or cross_fitted(study, "fit_propensity")):
        raise InputError(
            "'population: overlap' is defined by the propensity model, which must be a formula or a column, and its "
            "terms are the arms' means. Remove any learner from that model, and any 'target_model'."
        )
    if study.target_model and not _specify(table, study, "target_model").formula.names(study.treatment):
        raise InputError(f"The 'target_model' must use the treatment {study.treatment!r}, as its effect is the target.")
    if sample.dose is not None:
        if keys := [key for key in ("randomized", "delta") if getattr(study, key)]:
            raise InputError(f"{keys[0]!r} needs arms, not a dose. Remove it, or set 'treatment_type: discrete'.")
        _stabiliser(sample)
        if _specify(table, study, "propensity_model").learner or _specify(table, study, "outcome_model").is_column:
            raise InputError(
                "A continuous treatment needs a formula for its density, and no outcome column. Give formulas."
            )
    asked = {"target_model": study.target_model, "continuous": not sample.arms, "population": study.population != "all"}
    known = allocation_features(sample.view(table), sample, study)
    return known | {feature for feature, present in asked.items() if present}


def _stabiliser(sample: Sample) -> Stabiliser:
    assert sample.dose is not None
    low, high = np.quantile(sample.dose, DOSE_RANGE, weights=sample.sampling.weights, method="inverted_cdf")
    if low == high:
        raise InputError("Nearly everyone has the same dose. Group the treatment into levels.")
    return Stabiliser(float(low), float(high))


def _interventions(sample: Sample, study: PointTreatment) -> Interventions:
    """The treatment column at each level, or at each of the doses that stand for the range."""
    if sample.arms is not None:
        return in_each_arm(sample.arms)
    return [{Reference(study.treatment): np.full(sample.sampling.size, dose)} for dose in _stabiliser(sample).nodes]


def _treatment_term(sample: Sample, study: PointTreatment) -> Formula:
    several = sample.arms is not None and len(sample.arms.labels) > 2
    return sum_of([f"C({quote(study.treatment)})"]) if several else main_effects([study.treatment])


def fit_propensity(table: Table, sample: Sample, study: PointTreatment) -> list[Mechanism]:
    specification, rows = _specify(table, study, "propensity_model"), sample.view(table)
    if study.randomized and study.propensity_model is None:
        mechanism = allocation(rows, sample, study)
    elif sample.arms is not None:
        mechanism = models.fit_treatment(specification, rows, sample.arms, sample)
    else:
        assert sample.dose is not None
        model = fitted_to(specification.build("gaussian", rows, sample.everyone), sample.dose, sample.sampling.weights)
        mechanism = Dose(model, sample.dose, _stabiliser(sample))
    return fit_propensity_beside([mechanism], table, sample, study)


def fit_propensity_beside(
    main: list[Mechanism], table: Table, sample: Sample, study: PointTreatment
) -> list[Mechanism]:
    """The treatment's model is the same for every outcome, but not the model of being observed."""
    specification, rows, mechanism = _specify(table, study, "propensity_model"), sample.view(table), main[0]
    if (observed := sample.observed[0]).all():
        return [mechanism]
    if study.response_model is None:
        response = specification.for_response(_treatment_term(sample, study))
    else:
        response = _specify(table, study, "response_model")
    return [mechanism, models.fit_response(response, rows, observed, sample, POOLED, _interventions(sample, study))]


def fit_outcome(table: Table, sample: Sample, study: PointTreatment) -> WorkingModel:
    specification = _specify(table, study, "outcome_model")
    if sample.arms is None and not specification.formula.names(study.treatment):
        note = Note(f"The outcome model does not name {study.treatment!r}, so a straight line in it was added.")
        formula = _treatment_term(sample, study) + specification.formula
        specification = replace(specification, formula=formula, notes=(*specification.notes, note))
    fit_groups = groups_by_arm(specification.formula, sample.arms, counterfactual=True)
    rows, interventions = sample.view(table), _interventions(sample, study)
    return models.fit_regression(specification, rows, sample.outcomes[0], sample, fit_groups, interventions)


def assemble(
    table: Table, sample: Sample, propensity: list[Mechanism], outcome: WorkingModel, study: PointTreatment
) -> Analysis:
    arms, dose = sample.arms, propensity[0].stabiliser if isinstance(propensity[0], Dose) else None
    population = None if arms is None else arms.population(study.population)
    members = None if arms is None or population is None else arms.codes == population
    terms, design, link = _target(table, sample, study)
    measure = np.ones(len(design.counterfactuals)) if dose is None else dose.measure
    weighting = Weighting(study.truncate or 0.0, population, study.population == "overlap")
    step = Step(sample.everyone, sample.observed[0], propensity, outcome, weighting, measure)
    outcomes = [Outcome(outcome.fitted_response, [design], design.taken)]
    regime_designs = list(zip(design.counterfactuals, measure, strict=True))
    problem = Problem(Estimand(terms), [step], outcomes, regime_designs, link, members)
    analysis = sequential_analysis(
        [problem],
        sample,
        study,
        within_arms([step], sample) if study.randomized else _cohorts(sample),
        [(sample.view(table), [model.formula for model in _specifications(table, study)])],
        levels=[study.treatment] * len(measure) if arms is None else arms.described,
        treatments=[study.treatment],
        populations=_populations(arms)
        if arms and study.population == "all" and not (study.target_model or study.randomized)
        else (),
        more=lambda: Diagnostics(_population(table, arms, population), list(_notes(table, sample, study, dose))),
    )
    if dose is not None:
        return replace(analysis, derive=partial(dose_response, dose.nodes, design.counterfactuals, sample))
    if weighting.overlap:
        return replace(analysis, testable=False)
    if study.target_model is not None or study.randomized:
        return analysis
    return replace(analysis, diagnose=lambda: analysis.diagnose() + _confounding(table, sample, study, problem))


def _confounding(table: Table, sample: Sample, study: PointTreatment, problem: Problem) -> Diagnostics:
    """The benchmarks refit each model as a formula in its terms, whatever learner or column the study gives."""
    formulas = {model.name.key: model.formula for model in _specifications(table, study)}
    names = dict.fromkeys(used.name for formula in formulas.values() for used in formula.references)
    # Without a learner, rows with counts need no expanding.
    some = sample if sample.sampling.size <= MOST_SUBJECTS else sample.some(MOST_SUBJECTS, study.seed)

    def refitted(left_out: str | None) -> Scales:
        short = {key: str(formula.without(lambda used: used.name == left_out)) for key, formula in formulas.items()}
        keys = study.model_copy(update=short)
        analysis = assemble(table, some, fit_propensity(table, some, keys), fit_outcome(table, some, keys), keys)
        assert isinstance(analysis.at_random, Problem)
        return scales(analysis.at_random, some.sampling.weights)

    columns = {
        name: raw_covariates(some.view(table), [main_effects([name])]) for name in names if name != study.treatment
    }
    return strengths(scales(problem, sample.sampling.weights), refitted, likeliest_confounders(columns, some))


def _population(table: Table, arms: Levels | None, population: int | None) -> dict[str, ResultTable]:
    """One more row for the table that says what the levels stand for."""
    if arms is None or population is None:
        return {}
    level = arms.labels[population]
    row = {"meaning": "population", "column": arms.column, "level": level, "label": table.label_of(arms.column, level)}
    return {"coding": ResultTable([row], list(row), text=list(row))}


def _populations(arms: Levels) -> list[str]:
    """What the key `population` calls each of two arms."""
    return ["untreated", "treated"][:: -1 if arms.reference else 1] if len(arms.labels) == 2 else []


def _target(table: Table, sample: Sample, study: PointTreatment) -> tuple[list[Term], TargetDesign, Family | None]:
    """The arms' means, or a marginal structural model."""
    arms, rows, interventions = sample.arms, sample.view(table), _interventions(sample, study)
    if arms is not None and study.target_model is None:
        return mean_terms(sample.family, arms.labels, arms.reference), TargetDesign.of_arms(arms.indicators), None
    formula = _specify(table, study, "target_model").formula if study.target_model else _treatment_term(sample, study)
    if arms is not None and arms.reference != 0:
        treatment, levels = Reference(study.treatment), range(len(arms.labels))
        rows = rows.intervened({treatment: arms.reference_first(arms.codes)})
        interventions = [{treatment: arms.reference_first(np.full_like(arms.codes, level))} for level in levels]
    matrices = target_matrices(formula, rows, interventions)
    return matrices.coefficients, TargetDesign(matrices.observed, matrices.counterfactual), FAMILIES[sample.family]


def _cohorts(sample: Sample) -> list[Cohort]:
    observed, reference = sample.observed[0], None if sample.arms is None else sample.arms.reference
    return [Cohort(label, [sample.everyone], [observed & arm], reference) for label, arm in sample.groups("all doses")]


def _notes(table: Table, sample: Sample, study: PointTreatment, dose: Stabiliser | None) -> Iterator[Note]:
    if lost := int(np.isnan(sample.outcomes[0]).sum()):
        yield Note(
            f"The outcome is missing in {count(lost, 'row')}. They stay in the analysis, and are taken to be missing "
            "at random given the treatment and the covariates. Make sure that the models hold what predicts both the "
            "outcome and its being missing.",
            CAUTION,
            caveat=f"The outcome was missing in {count(lost, 'row')}, which stayed in the analysis.",
        )
    elif study.response_model:
        yield Note("No outcome is missing, so 'response_model' is not used.")
    if dose is not None:
        yield Note(
            f"{study.treatment!r} is taken to be continuous, with a normal density given the covariates. The target "
            f"model describes doses from {dose.low:.4g} to {dose.high:.4g}, the central 95%, and weights the middle "
            "of that range most. Rows outside it get no weight."
        )
    if (arms := sample.arms) is not None:
        yield Note(f"The reference level is {arms.described[arms.reference]}.")
        words = [table.label_of(arms.column, level) or level for level in arms.labels]
        if study.population == "overlap":
            yield Note(
                "The population is those who might have had either treatment, each weighted by pi (1 - pi). The "
                "propensity model defines it, so no estimator is doubly robust here: with another model, the question "
                "is about other people."
            )
        elif study.population != "all" and meaning_none(words) != words[arms.reference]:
            text = f"'population' takes the reference, {arms.described[arms.reference]}, to be the untreated."
            yield Note(f"{text} If it is not, change 'reference'.", CAUTION)


def summarise(results: Results, study: PointTreatment) -> Results:
    if "dose_response" in results.tables:
        return results.with_table("dose_response", with_intervals(results.tables["dose_response"], study.level))
    if study.randomized:
        return results
    return (with_bounds(results) if "confounding_bounds" in results.tables else results) + e_values(results)
