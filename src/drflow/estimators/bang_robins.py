"""Inverse probabilities as covariates of the outcome model (Bang and Robins, 2005)."""

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.regression import OBSERVED, Prediction, nan_unless
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.recursion import Regression, plug_in


def bang_robins(batch: Batch, problem: Problem) -> Array:
    """Add the covariates w b to m, and solve En[b h] = En[b m].

    Their score equations are En[w b (Y - m)] = 0, so this is AIPW with that m. Consistent if either model is right.
    There is one covariate for each column of b, so one for each arm. The single covariate 1 / pi that the paper
    prints for a treatment effect is not doubly robust.
    """
    return plug_in(batch, problem, _with_clever_covariates)


def _with_clever_covariates(regression: Regression) -> Prediction:
    # Observed weights can look tame while the covariate under another treatment is in the billions.
    unsupported = solved(
        nan_unless(regression.supported()),
        "Some rows have a fitted probability below 1e-6 of a treatment or of being observed, so its added "
        "covariate would be all but infinite. Simplify the propensity model, or use 'subset' or 'truncate'.",
    )
    model, clever = regression.step.model, regression.clever_covariates
    fit = model.fit(regression.response, regression.batch.weights, clever(OBSERVED))
    return Prediction(lambda level: fit.mean(model.design_at(level), clever(level)) + unsupported)
