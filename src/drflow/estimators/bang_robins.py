"""Inverse probabilities as covariates of the outcome model (Bang and Robins, 2005)."""

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.regression import Prediction
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, plug_in


def bang_robins(batch: Batch, problem: Problem) -> Array:
    """Add the covariates w b, whose score equations make the plug-in estimate equal AIPW's.

    There is one covariate for each column of b, so one for each arm. The single covariate 1 / f(A | L) that the
    paper prints for a treatment effect is not doubly robust.
    """
    return plug_in(batch, problem, _with_clever_covariates)


def _with_clever_covariates(step: Regression) -> Prediction:
    # Observed weights can look tame while the covariate under another treatment is in the billions.
    supported = solved(
        np.where(step.supported(), 0.0, np.nan)[:, None],
        "Some rows have a fitted probability below 1e-6 of a treatment or of being observed, so its added "
        "covariate would be all but infinite. Simplify the propensity model, or use 'subset' or 'truncate'.",
    )
    model = step.step.model
    fit = model.fit(step.response, step.batch.weights, step.clever_covariates(None))
    return Prediction(lambda level: fit.mean(model.design_at(level), step.clever_covariates(level)) + supported)
