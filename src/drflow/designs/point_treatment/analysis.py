"""From the table to the problems to estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.formulas.formula import Formula, main_effects, sum_of
from drflow.data.formulas.tokens import quote
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Matrices
from drflow.data.sample import Levels, Sample
from drflow.data.tables.columns import meaning_none
from drflow.data.tables.table import Table
from drflow.designs.point_treatment.curve import Curve
from drflow.designs.point_treatment.spec import PointTreatment
from drflow.designs.shared.one_outcome import on_everyone, outcome_sample
from drflow.designs.shared.sequential import sequential_analysis
from drflow.diagnostics.cohorts import Cohort
from drflow.diagnostics.e_values import e_values
from drflow.errors import InputError, count
from drflow.inference.estimation import Estimand
from drflow.inference.intervals import with_intervals
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.inference.terms import mean_terms
from drflow.models import fitting as models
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
    arms = roles.levels_of(
        treatment, "treatment", study.treatment, table.level_called(study.treatment, study.reference)
    )
    for level, described in enumerate(arms.described):
        if not sample.observed[0][arms.codes == level].any():
            raise InputError(f"No outcome is observed where {described}. Exclude that level with 'subset'.")
    return replace(sample, arms=arms)


def _specify(table: Table, study: PointTreatment, key: str) -> Specification:
    barred = {study.outcome: "the outcome"}
    if key == "propensity_model" or dict(study)[key] is None:
        barred[study.treatment] = "the treatment"
    modelled = {"propensity_model": study.treatment, "response_model": None}.get(key, study.outcome)
    return specify(table, study, key, barred, modelled)


def _specifications(table: Table, study: PointTreatment) -> list[Specification]:
    stated = [key for key in ("response_model", "target_model") if dict(study)[key]]
    return [_specify(table, study, key) for key in ("propensity_model", "outcome_model", *stated)]


working_models = on_everyone(_specifications)


def check(table: Table, sample: Sample, study: PointTreatment) -> set[str]:
    _specifications(table, study)
    if study.population != "all" and (sample.arms is None or len(sample.arms.labels) > 2):
        raise InputError(f"'population: {study.population}' needs a treatment with two levels. Use 'population: all'.")
    if study.target_model and not _specify(table, study, "target_model").formula.names(study.treatment):
        raise InputError(f"The 'target_model' must use the treatment {study.treatment!r}, as its effect is the target.")
    if sample.dose is not None:
        _stabiliser(sample.dose, sample)
        if _specify(table, study, "propensity_model").learner or _specify(table, study, "outcome_model").is_column:
            raise InputError(
                "A continuous treatment needs a formula for its density, and no outcome column. Give formulas."
            )
    asked = {
        "target_model": study.target_model,
        "continuous": sample.arms is None,
        "population": study.population != "all",
    }
    return {feature for feature, present in asked.items() if present}


def _stabiliser(dose: Array, sample: Sample) -> Stabiliser:
    low, high = np.quantile(dose, DOSE_RANGE, weights=sample.sampling.weights, method="inverted_cdf")
    if low == high:
        raise InputError("Nearly everyone has the same dose. Group the treatment into levels.")
    return Stabiliser(float(low), float(high))


def _interventions(sample: Sample, study: PointTreatment) -> Interventions:
    """The treatment column under each option."""
    if sample.arms is not None:
        return [{Reference(study.treatment): sample.arms.constant(level)} for level in range(len(sample.arms.labels))]
    assert sample.dose is not None
    doses = _stabiliser(sample.dose, sample).nodes
    return [{Reference(study.treatment): np.full(sample.sampling.size, dose)} for dose in doses]


def _treatment_term(sample: Sample, study: PointTreatment) -> Formula:
    several = sample.arms is not None and len(sample.arms.labels) > 2
    return sum_of([f"C({quote(study.treatment)})"]) if several else main_effects([study.treatment])


def fit_propensity(table: Table, sample: Sample, study: PointTreatment) -> list[Mechanism]:
    specification, rows = _specify(table, study, "propensity_model"), sample.view(table)
    if sample.arms is not None:
        mechanism = models.fit_treatment(specification, rows, sample.arms, sample)
    else:
        assert sample.dose is not None
        model = fitted_to(specification.build("gaussian", rows, sample.everyone), sample.dose, sample.sampling.weights)
        mechanism = Dose(model, sample.dose, _stabiliser(sample.dose, sample))
    observed = sample.observed[0]
    if observed.all():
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
    arms, rows, observed = sample.arms, sample.view(table), sample.observed[0]
    mechanism, interventions, curve = propensity[0], _interventions(sample, study), None
    measure = mechanism.stabiliser.measure if isinstance(mechanism, Dose) else np.ones(len(interventions))
    if arms is not None and study.target_model is None:
        terms, link = mean_terms(sample.family, arms.labels, arms.reference), None
        target_design = TargetDesign(
            arms.indicators, [np.tile(row, (len(observed), 1)) for row in np.eye(len(interventions))]
        )
    else:
        matrices = _target_matrices(table, sample, study)
        terms, link = matrices.coefficients, FAMILIES[sample.family]
        target_design = TargetDesign(matrices.observed, matrices.counterfactual)
        if isinstance(mechanism, Dose):
            curve = Curve(
                mechanism.stabiliser.nodes, target_design.counterfactuals, sample.sampling.weights, sample.family
            )

    population = None if arms is None else arms.population(study.population)
    step = Step(sample.everyone, observed, propensity, outcome, Weighting(study.truncate or 0.0, population), measure)
    problem = Problem(
        Estimand(terms),
        [step],
        [Outcome(outcome.fitted_response, [target_design], target_design.taken)],
        list(zip(target_design.counterfactuals, measure, strict=True)),
        link,
        None if arms is None or population is None else arms.codes == population,
    )
    analysis = sequential_analysis(
        [problem],
        sample,
        study,
        _cohorts(sample, observed),
        [(rows, [model.formula for model in _specifications(table, study)])],
        levels=[study.treatment] * len(interventions) if arms is None else arms.described,
        treatments=[study.treatment],
        populations=_populations(arms) if arms and population is None and study.target_model is None else (),
        more=lambda: Diagnostics(_population(table, arms, population), _notes(table, sample, study, mechanism)),
    )
    return analysis if curve is None else replace(analysis, derive=curve.dose_response)


def _population(table: Table, arms: Levels | None, population: int | None) -> dict[str, ResultTable]:
    """One more row for the table that says what the levels stand for."""
    if arms is None or population is None:
        return {}
    row = {"meaning": "population", "column": arms.column, "level": arms.labels[population]}
    row["label"] = table.label_of(arms.column, arms.labels[population])  # type: ignore[assignment]
    return {"coding": ResultTable([row], list(row), text=list(row))}


def _populations(arms: Levels) -> list[str]:
    """What the key `population` calls each of two arms."""
    return ["untreated", "treated"][:: -1 if arms.reference else 1] if len(arms.labels) == 2 else []


def _target_matrices(table: Table, sample: Sample, study: PointTreatment) -> Matrices:
    formula = _specify(table, study, "target_model").formula if study.target_model else _treatment_term(sample, study)
    arms, rows, treatment = sample.arms, sample.view(table), Reference(study.treatment)
    if arms is None or arms.reference == 0:
        return target_matrices(formula, rows, _interventions(sample, study))
    interventions = [
        {treatment: arms.reference_first(np.full_like(arms.codes, level))} for level in range(len(arms.labels))
    ]
    return target_matrices(formula, rows.intervened({treatment: arms.reference_first(arms.codes)}), interventions)


def _cohorts(sample: Sample, observed: Array) -> list[Cohort]:
    arms = sample.arms
    if arms is None:
        return [Cohort("all doses", [sample.everyone], [observed])]
    return [
        Cohort(described, [sample.everyone], [observed & (arms.codes == level)], compared_with=arms.reference)
        for level, described in enumerate(arms.described)
    ]


def _notes(table: Table, sample: Sample, study: PointTreatment, mechanism: Mechanism) -> list[Note]:
    notes = []
    if lost := int(np.isnan(sample.outcomes[0]).sum()):
        notes.append(
            Note(
                f"The outcome is missing in {count(lost, 'row')}. They stay in the analysis, and are taken to be "
                "missing at random given the treatment and the covariates. Make sure that the models hold what "
                "predicts both the outcome and its being missing.",
                CAUTION,
            )
        )
    elif study.response_model:
        notes.append(Note("No outcome is missing, so 'response_model' is not used."))
    if isinstance(mechanism, Dose):
        notes.append(
            Note(
                f"{study.treatment!r} is taken to be continuous, with a normal density given the covariates. The "
                f"target model describes doses from {mechanism.stabiliser.low:.4g} to "
                f"{mechanism.stabiliser.high:.4g}, the "
                "central 95%, and weights the middle of that range most. Rows outside it get no weight."
            )
        )
    elif sample.arms is not None:
        arms = sample.arms
        notes.append(Note(f"The reference level is {arms.described[arms.reference]}."))
        plain = meaning_none([table.label_of(arms.column, level) or level for level in arms.labels])
        if study.population != "all" and plain != (
            table.label_of(arms.column, own := arms.labels[arms.reference]) or own
        ):
            text = f"'population' takes the reference, {arms.described[arms.reference]}, to be the untreated."
            notes.append(Note(f"{text} If it is not, change 'reference'.", CAUTION))
    return notes


def summarise(results: Results, study: PointTreatment) -> Results:
    if "dose_response" in results.tables:
        return results.with_table("dose_response", with_intervals(results.tables["dose_response"], study.level))
    return results + e_values(results)
