"""From the table to the problems to estimate."""

from dataclasses import replace

import numpy as np

from drflow.data import roles
from drflow.data.formulas.formula import main_effects
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Sample
from drflow.data.tables.table import Table
from drflow.designs.shadow.diagnostics import shadow_diagnostics
from drflow.designs.shadow.problem import Shadow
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
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import SERIOUS, ModelName, Note
from drflow.results.results import Results


def _specify(table: Table, study: ShadowStudy, key: str) -> Specification:
    if key == "shadow_model" and study.shadow_model is None:
        return replace(_specify(table, study, "outcome_model"), name=ModelName(key), notes=())
    barred = {study.outcome: "the outcome", study.shadow: "the shadow variable"}
    specification = specify(table, study, key, barred)
    if key in ("propensity_model", "odds_ratio_model") and () not in specification.formula.terms:
        raise InputError(f"{key!r} needs an intercept. Remove '0' or '- 1'.")
    if key != "propensity_model":
        return specification
    # With these terms, the model does not depend on where the outcome's zero lies.
    return replace(specification, formula=specification.formula + _specify(table, study, "odds_ratio_model").formula)


def _specifications(table: Table, study: ShadowStudy) -> list[Specification]:
    keys = ["propensity_model", "outcome_model", "shadow_model", *(["target_model"] if study.target_model else [])]
    return [_specify(table, study, key) for key in keys]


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


def assemble(
    table: Table, sample: Sample, propensity: Missingness, outcome: list[WorkingModel], study: ShadowStudy
) -> Analysis:
    rows, formulas = sample.view(table), [model.formula for model in _specifications(table, study)]
    target = baseline_target(formulas[-1] if study.target_model else None, rows, sample)
    modifiers = target_matrices(_specify(table, study, "odds_ratio_model").formula, rows, [{}], "'odds_ratio_model'")
    names = ["log_odds_ratio", *(f"log_odds_ratio:{name}" for name in modifiers.names[1:])]
    terms = [*target.terms, *parameter_terms(names, len(target.terms))]
    outcome_model, shadow_model = outcome
    problem = Shadow(
        Estimand(terms), propensity, outcome_model, shadow_model, _shadow(table, sample, study), modifiers.observed,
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
        width=30,
        testable=False,
        screen=at_random.screen,
        at_random="gamma is estimated from the working models, which the learner cannot correct",
    )


def summarise(results: Results, study: ShadowStudy) -> Results:
    return results.with_table("missing_at_random", with_intervals(results.tables["missing_at_random"], study.level))
