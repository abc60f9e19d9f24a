"""How far AIPW moves when each of its outcome regressions gets the learner's correction.

For one step and two arms, the shift is En[r(1, X) - r(0, X) - (A / pi - (1 - A) / (1 - pi)) r(A, X)]. It tends to zero
if the outcome model is right, since then r does, and if the propensity model is right, whatever r is.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drflow.data.rows import Rows
from drflow.data.study.schema import Study
from drflow.diagnostics.second_opinion.boosting import FEWEST_ROWS, Correction, boosted
from drflow.diagnostics.second_opinion.inputs import Inputs
from drflow.diagnostics.second_opinion.omitted import Omitted, omitted_terms
from drflow.diagnostics.second_opinion.remedy import with_terms
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate, influence
from drflow.inference.terms import Term
from drflow.models.regression import Fit, Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, Rule, g_computation, ordinary, sequential_regressions
from drflow.models.specification import Specification

# In a larger study, the models are refitted to a sample of this many subjects.
MOST_SUBJECTS = 50_000
MOST_REGRESSIONS = 60
MOST_REFINED = 16  # covariates, for the learner that follows the omitted terms
# The standard errors by which a correction must predict the residuals, for the outcome model to count as wrong.
REAL_GAIN = 3.0
# And by how many of its own a shift must differ from zero. With one model right, it is only noise.
REAL_SHIFT = 2.0


@dataclass(frozen=True)
class Shift:
    parametric: float  # AIPW with the study's models
    size: float
    std_error: float  # of the shift itself
    parametric_error: float
    flexible: float

    @property
    def is_real(self) -> bool:
        return abs(self.size) > REAL_SHIFT * self.std_error


@dataclass(frozen=True)
class Opinion:
    shifts: dict[str, Shift] = field(default_factory=dict)  # by term
    outcome_model_is_wrong: bool = False
    omitted: list[Omitted] = field(default_factory=list)
    changes: dict[str, Any] = field(default_factory=dict)  # to the study's keys, which add those terms
    idle: list[str] = field(default_factory=list)  # of many covariates, those that the trees used least
    of_a_sample: bool = False  # of the subjects, so that only its shifts carry over
    skipped: str = ""  # why, if it did not run

    def refined_by(self, richer: "Opinion") -> "Opinion":
        """With the flexible estimates of the opinion on the models that have the omitted terms, if it ran."""
        shifts = {name: replace(self.shifts[name], flexible=shift.flexible) for name, shift in richer.shifts.items()}
        return replace(self, shifts=shifts or self.shifts)


def review(
    problem: Problem,
    models: Sequence[tuple[Specification, Rows]],
    sampling: SamplingDesign,
    study: Study,
    ignored: Collection[str] = (),
) -> Opinion:
    """The learner is not told of the covariates that are `ignored`."""
    import sklearn.ensemble  # noqa: F401  # a limit on threads reaches only the libraries that are loaded
    from threadpoolctl import threadpool_limits

    if (needed := sum(1 + outcome.last * len(outcome.mixtures) for outcome in problem.outcomes)) > MOST_REGRESSIONS:
        return Opinion(skipped=f"it would need {needed} learners, and fits at most {MOST_REGRESSIONS}")
    treatments, inputs = study.roles().treatments, []
    for index, step in enumerate(problem.steps):
        at_step = [(model, rows) for model, rows in models if model.name.visit == step.model.name.visit]
        allocated = study.roles().group if len(step.measure) > 1 else None
        treatment = treatments[min(index, len(treatments) - 1)] if treatments else allocated
        inputs.append(Inputs.of(step, at_step, treatment, not index).without(ignored))
    corrections: dict[tuple[int, int, int], Correction | None] = {}

    def corrected(regression: Regression) -> Prediction:
        fit, key = regression.ordinary_fit(), (id(regression.outcome), regression.index, regression.mixture)
        assert isinstance(fit, Fit)
        if key not in corrections:
            told = replace(inputs[regression.index], step=regression.step)
            corrections[key] = boosted(fit, np.ravel(regression.response), told, sampling, study.seed)
        if (correction := corrections[key]) is None:
            return fit.prediction
        shifts, model = correction.shifts, fit.model
        return Prediction(lambda a: model.family.mean(fit.predictor(model.design_at(a)) + shifts.get(a, shifts[None])))

    def both(weights: Array) -> Array:
        batch = Batch(weights, full_sample=True)
        return concatenate([_aipw(batch, problem, rule) for rule in (ordinary, corrected)])

    # The first pass learns the corrections, and the second holds them fixed. One thread, so that sums keep their order.
    with threadpool_limits(1), np.errstate(all="ignore"):
        both(sampling.weights[None])
        learned = [correction for correction in corrections.values() if correction is not None]
        if not learned:
            return Opinion(
                skipped=f"there are fewer than {FEWEST_ROWS} outcomes, or the outcome model leaves nothing unexplained"
            )
        parameters, derivatives = influence(both, sampling.weights)
        real = [correction for correction in learned if correction.gain > REAL_GAIN]
        omitted = sorted(
            (term for correction in real for term in omitted_terms(correction)), key=lambda term: -term.share
        )
        shifts = {term.name: _shift(term, parameters, derivatives, sampling) for term in problem.estimand.terms}
    omitted = list({term.term: term for term in omitted}.values())
    names = [[correction.inputs.covariates[at].name for at in correction.most_used] for correction in real]
    idle = {name for order in names for name in order} - {name for order in names for name in order[:MOST_REFINED]}
    return Opinion(shifts, bool(real), omitted, with_terms(omitted, models, study), sorted(idle))


def _shift(term: Term, parameters: Array, derivatives: Array, sampling: SamplingDesign) -> Shift:
    """The parametric fit's parameters come first, and then the corrected fit's."""
    halves = list(zip(np.split(parameters[None], 2, axis=1), np.split(derivatives, 2), strict=True))
    plain, flexible = (float(term.value(values)[0]) for values, _ in halves)
    before, after = (term.gradient(values)[0] @ slopes for values, slopes in halves)
    errors = np.sqrt(np.diag(sampling.covariance(np.array([after - before, before]))))
    return Shift(plain, flexible - plain, errors[0], errors[1], flexible)


def _aipw(batch: Batch, problem: Problem, rule: Rule) -> Array:
    """With the regressions fitted by any rule, and for mixtures of regimes too."""
    fits = sequential_regressions(batch, problem, rule)
    augmentation = [
        mixture.served((t.ip_weight * (t.response - m.taken)) @ t.target_design.taken)
        for mixture, regressions in fits
        for t, m in regressions
    ]
    return problem.solve(batch, g_computation(fits) + problem.normalised(batch, add(augmentation)))
