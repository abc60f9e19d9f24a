"""Targeted maximum likelihood, with the bounded fluctuation of Gruber and van der Laan (2010)."""

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, expit, logit, take
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.linalg import combine
from drflow.inference.solvers.losses import LOGISTIC
from drflow.models.regression import Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, plug_in

# Predictions beyond the outcome's range are brought this far inside it, as a share of the range.
MARGIN = 1e-6


def tmle(batch: Batch, problem: Problem) -> Array:
    """Scale the outcome to [0, 1], and move logit m along the covariates w b until En[w b (Y - m)] = 0."""
    return plug_in(batch, problem, _targeted)


def _targeted(step: Regression) -> Prediction:
    initial = step.ordinary_fit().prediction
    binary = step.step.model.family_name == "binomial"
    observed = step.outcome.values[step.problem.steps[step.outcome.last].uncensored]
    low, width = (0.0, 1.0) if binary else (observed.min(), np.ptp(observed) or 1.0)
    margin = 1e-13 if binary else MARGIN

    def offset(level: int | None) -> Array:
        return logit(clip((initial.at(level) - low) / width, margin, 1 - margin))

    rows = np.flatnonzero(step.step.uncensored)
    scaled, weights, covariates, start = (
        take(array, rows)
        for array in ((step.response - low) / width, step.batch.weights, step.clever_covariates(None), offset(None))
    )
    epsilon = Glm(Basis.empty(len(rows)), LOGISTIC, (scaled,), weights, covariates, start).solve()
    return Prediction(lambda a: low + width * expit(offset(a) + combine(epsilon, step.clever_covariates(a))))
