"""From the table to the problems to estimate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import main_effects
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Sample
from drflow.data.tables.table import Table
from drflow.designs.shadow.curved import GRID, Curved, outcome_grid
from drflow.designs.shadow.diagnostics import shadow_diagnostics
from drflow.designs.shadow.problem import Shadow
from drflow.designs.shadow.selection import Form, selection_formula, without_outcome
from drflow.designs.shadow.spec import ShadowStudy
from drflow.designs.shared.one_outcome import on_everyone, outcome_sample
from drflow.designs.shared.sequential import missing_at_random
from drflow.diagnostics.coefficients import described, fitted_model
from drflow.errors import InputError
from drflow.inference.estimation import Estimand
from drflow.inference.intervals import with_intervals
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.terms import parameter_terms
from drflow.models import fitting as models
from drflow.models.building import fitted_to
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.models.sequential.target import Target
from drflow.models.specification import POOLED, Specification, specify
from drflow.models.targets import baseline_target, target_matrices
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.workload import Workload
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import SERIOUS, ModelName, Note
from drflow.results.results import Results


def _specify(table: Table, study: ShadowStudy, key: str) -> Specification:
    if key == "shadow_model" and study.shadow_model is None:
        return replace(_specify(table, study, "outcome_model"), name=ModelName(key), notes=())
    barred = {study.outcome: "the outcome", study.shadow: "the shadow variable"}
    if key == "shadow_model":
        del barred[study.outcome]
    specification = specify(table, study, key, barred)
    if key in ("propensity_model", "odds_ratio_model") and () not in specification.formula.terms:
        raise InputError(f"{key!r} needs an intercept. Remove '0' or '- 1'.")
    if key != "propensity_model":
        return specification
    # With these terms, the model does not depend on where the outcome's zero lies.
    modifiers = _specify(table, study, "odds_ratio_model").formula
    if study.selection is not None:
        modifiers = without_outcome(selection_formula(table, study), study.outcome)
    return replace(specification, formula=specification.formula + modifiers)


def _specifications(table: Table, study: ShadowStudy) -> list[Specification]:
    """Their terms in the covariates alone."""
    keys = ["propensity_model", "outcome_model", "shadow_model", *(["target_model"] if study.target_model else [])]
    specifications = [_specify(table, study, key) for key in keys]
    return [replace(model, formula=without_outcome(model.formula, study.outcome)) for model in specifications]


def _form(table: Table, sample: Sample, study: ShadowStudy) -> Form:
    return Form(selection_formula(table, study), sample.view(table), study.outcome, sample.outcomes[0])


working_models = on_everyone(_specifications)


def _shadow(table: Table, sample: Sample, study: ShadowStudy) -> Array:
    column = roles.complete(sample.reader(table), "shadow", study.shadow)
    return roles.outcomes([column], [study.shadow], None).values[0]


def prepare(table: Table, study: ShadowStudy) -> Sample:
    sample = outcome_sample(table, study, _specifications)
    if sample.observed[0].all():
        raise InputError(f"No value of {study.outcome!r} is missing, so gamma has no meaning. Use 'missing_outcome'.")
    if sample.family == "poisson":
        raise InputError("The design 'shadow' takes a gaussian or a binomial outcome. Change 'family'.")
    for name, values in ((study.shadow, _shadow(table, sample, study)), (study.outcome, sample.outcomes[0])):
        if np.ptp(values[sample.observed[0]]) == 0:
            raise InputError(f"{name!r} never varies among those observed, so gamma is not identified. Check it.")
    return sample


def check(table: Table, sample: Sample, study: ShadowStudy) -> set[str]:
    _specifications(table, study)
    if study.selection is not None:
        _form(table, sample, study).require_identified(_shadow(table, sample, study), study.shadow, sample.family)
    if (formula := _specify(table, study, "shadow_model").formula).names(study.outcome):
        form = Form(formula, sample.view(table), study.outcome, sample.outcomes[0], "'shadow_model'")
        if form.slopes is None:
            raise InputError("In 'shadow_model': it must be linear in the outcome, whose slope may vary, as in y:sex.")
    return {"target_model"} if study.target_model else set()


def fit_propensity(table: Table, sample: Sample, study: ShadowStudy) -> Missingness:
    """The logistic fit at gamma = 0: the starting point, and the missing-at-random comparison."""
    specification = _specify(table, study, "propensity_model")
    return models.fit_response(specification, sample.view(table), sample.observed[0], sample, POOLED)


def fit_outcome(table: Table, sample: Sample, study: ShadowStudy) -> list[WorkingModel]:
    """Equation (6): among those observed, the outcome given covariates, and the shadow given both."""
    rows, y = sample.view(table), Reference(study.outcome)
    outcome, shadow = sample.outcomes[0], _shadow(table, sample, study)
    specification = _specify(table, study, "shadow_model")
    specification = replace(specification, formula=specification.formula + main_effects([study.outcome]))
    family = "binomial" if np.isin(shadow, (0, 1)).all() else "gaussian"
    interventions = [{y: np.full(len(shadow), value)} for value in (0.0, 1.0)]
    model = specification.build(
        family, rows.intervened({y: np.nan_to_num(outcome)}), sample.observed[0], interventions=interventions
    )
    first = models.fit_regression(_specify(table, study, "outcome_model"), rows, outcome, sample)
    return [first, fitted_to(model, shadow, sample.sampling.weights)]


def _odds_ratio(
    table: Table, sample: Sample, model: WorkingModel, study: ShadowStudy
) -> tuple[list[str], Array, Callable[..., Shadow]]:
    """The names of its coefficients, their columns, and the kind of problem that they make."""
    if study.selection is None:
        formula = _specify(table, study, "odds_ratio_model").formula
        modifiers = target_matrices(formula, sample.view(table), [{}], "'odds_ratio_model'")
        return (
            ["log_odds_ratio", *(f"log_odds_ratio:{name}" for name in modifiers.names[1:])],
            modifiers.observed,
            Shadow,
        )
    form = _form(table, sample, study)
    names = [f"log_odds_ratio[{name}]" for name in form.names] if len(form.names) > 1 else ["log_odds_ratio"]
    if form.slopes is not None:
        return names, form.slopes, Shadow
    grid = outcome_grid(model, form.observed, sample.sampling.weights)
    try:
        values = form.at(np.vstack([np.where(form.observed, form.outcome, form.probes[0]), grid]))[1]
    except InputError as error:
        raise InputError(
            f"{error} The outcome model is normal, so each term needs a value for all outcomes from {grid.min():.3g} "
            f"to {grid.max():.3g}."
        ) from None
    return names, values[0] * form.observed[:, None], partial(Curved, grid=grid, on_grid=values[1:], degree=form.curves)


def assemble(
    table: Table, sample: Sample, propensity: Missingness, outcome: list[WorkingModel], study: ShadowStudy
) -> Analysis:
    rows, formulas = sample.view(table), [model.formula for model in _specifications(table, study)]
    target = baseline_target(formulas[-1] if study.target_model else None, rows, sample)
    outcome_model, shadow_model = outcome
    names, modifiers, kind = _odds_ratio(table, sample, outcome_model, study)
    terms = [*target.terms, *parameter_terms(names, len(target.terms))]
    problem = kind(
        Estimand(terms), propensity, outcome_model, shadow_model, _shadow(table, sample, study), modifiers,
        Target([target.design], target.link), sample.sampling.weights, study.truncate or 0.0,
    )  # fmt: skip
    at_random = missing_at_random(sample, study, propensity, outcome_model, [(rows, formulas)], target)

    def diagnose() -> Diagnostics:
        notes, weights = list(shadow_model.notes), sample.sampling.weights
        if sample.family == "gaussian" and shadow_model.family_name == "binomial":
            text = (
                "A binary shadow variable does not in general identify a continuous outcome's distribution (Miao and "
                "Tchetgen Tchetgen, 2016). The result rests on the form of the models: use a continuous one if you can."
            )
            notes.append(Note(text, SERIOUS))
        checks = shadow_diagnostics(problem, at_random.problems[0], sample.sampling, study.shadow)
        fit = shadow_model.refit(Batch(weights[None], full_sample=True))
        proxy = fitted_model(fit, shadow_model.fitted_response, weights) + described([shadow_model])
        return Diagnostics(notes=notes) + checks + at_random.diagnose() + proxy

    return Analysis(
        [problem],
        diagnose,
        width=25 + 5 * problem.cost,
        testable=False,
        screen=at_random.screen,
        at_random="gamma is estimated from the working models, which the learner cannot correct",
    )


def workload(work: Workload, table: Table, sample: Sample, study: ShadowStudy) -> Workload:
    """Each step of the search for gamma tilts both models. A curved selection function does so on a grid."""
    grid = 1 if study.selection is None else len(GRID)
    width = 25 + 5 * grid
    return replace(
        work,
        second_opinion=False,
        width=width,
        extra_work=3 * width,
        extra_traced=40 * width,
        extra_held=130 + 1.2 * width,
    )


def summarise(results: Results, study: ShadowStudy) -> Results:
    return results.with_table("missing_at_random", with_intervals(results.tables["missing_at_random"], study.level))
