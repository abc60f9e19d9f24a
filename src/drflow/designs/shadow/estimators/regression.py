"""Conditional mean imputation."""

from drflow.designs.shadow.problem import Shadow
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def regression(batch: Batch, problem: Shadow) -> Array:
    """The pseudo-outcome R Y + (1 - R) M0. Consistent if the models of the outcome and the shadow are right."""
    fit = problem.fit(batch)
    return fit.reported(fit.regress(fit.filled_in(fit.mean_of_missing)))
