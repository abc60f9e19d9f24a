"""Targeted maximum likelihood (van der Laan and Rubin, 2006), bounded as by Gruber and van der Laan (2010)."""

from dataclasses import dataclass

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, expit, logit, take
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import LOGISTIC
from drflow.models.regression import OBSERVED, Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, plug_in

# Predictions beyond the outcome's range are brought this far inside it, as a share of the range.
MARGIN = 1e-6


def tmle(batch: Batch, problem: Problem) -> Array:
    """Move m to an m* for which En[w b (Y - m*)] = 0, and solve En[b h] = En[b m*].

    That is AIPW with m*. Consistent if either model is right.
    """
    return plug_in(batch, problem, lambda regression: targeted(regression, regression.ordinary_fit().prediction))


def targeted(regression: Regression, m: Prediction) -> Prediction:
    """logit m* = logit m + epsilon'w b, with epsilon from the logistic regression of Y on w b, offset by logit m."""
    clever, scale = regression.clever_covariates, _unit_scale(regression)
    epsilon = _logistic_fit(regression, scale.to_unit(regression.response), clever(OBSERVED), scale.logit(m.taken))
    return Prediction(lambda a: scale.expit(scale.logit(m.at(a)) + regression.clever_predictor(epsilon, a)))


def _logistic_fit(regression: Regression, response: Array, covariates: Array, offset: Array) -> Array:
    """Among the uncensored, and without an intercept."""
    rows = np.flatnonzero(regression.step.uncensored)
    y, weights, x, offset = (take(array, rows) for array in (response, regression.batch.weights, covariates, offset))
    return Glm(Basis.empty(len(rows)), LOGISTIC, (y,), weights, x, offset).solve()


@dataclass(frozen=True)
class _UnitScale:
    """The outcome's range, mapped to [0, 1]."""

    low: float
    width: float
    margin: float

    def to_unit(self, values: Array) -> Array:
        return (values - self.low) / self.width

    def logit(self, values: Array) -> Array:
        return logit(clip(self.to_unit(values), self.margin, 1 - self.margin))

    def expit(self, logits: Array) -> Array:
        return self.low + self.width * expit(logits)


def _unit_scale(regression: Regression) -> _UnitScale:
    if regression.step.model.family_name == "binomial":
        return _UnitScale(0.0, 1.0, margin=1e-13)
    observed = regression.outcome.values[regression.problem.steps[regression.outcome.last].uncensored]
    return _UnitScale(observed.min(), np.ptp(observed) or 1.0, MARGIN)
