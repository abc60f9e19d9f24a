"""Regression with a weighted correction: the paper's first estimator."""

from drflow.designs.shadow.problem import Shadow, ShadowFit
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def aipw(batch: Batch, problem: Shadow) -> Array:
    fit = problem.fit(batch)
    return fit.reported(corrected(fit))


def corrected(fit: ShadowFit) -> Array:
    """The pseudo-outcome M0 + (R + o) (Y - M0)."""
    weights = fit.problem.seen + fit.odds
    return fit.regress(fit.mean_of_missing + weights * (fit.problem.outcome - fit.mean_of_missing))
