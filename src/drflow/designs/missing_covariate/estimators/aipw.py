"""Augmented inverse probability weighting."""

from drflow.designs.missing_covariate.equations import Incomplete
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def aipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u + (1 - R / pi) phi = 0. Consistent if the propensity or the imputation model is right."""
    inverse = problem.inverse(batch)
    imputed = [batch.weights * (1 - inverse) * chance for chance in problem.imputation.chances(batch)]
    return problem.solve([batch.weights * inverse, *imputed])
