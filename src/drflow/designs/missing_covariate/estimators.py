"""Estimators for a full-data estimating function u in which one variable is partly observed.

They are equations (4) and (5) of Seaman and Vansteelandt (2018). R is 1 where the variable was seen, pi is the
probability of that, and phi is the mean of u over the imputation model.
"""

from drflow.designs.missing_covariate.equations import Incomplete
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def aipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u + (1 - R / pi) phi = 0. Consistent if the propensity or the imputation model is right."""
    inverse = problem.inverse(batch)
    imputed = [batch.weights * (1 - inverse) * chance for chance in problem.imputation.chances(batch)]
    return problem.solve([batch.weights * inverse, *imputed])


def ipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u = 0. Consistent if the propensity model is right."""
    return problem.solve([batch.weights * problem.inverse(batch)])


def naive(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum R u = 0."""
    return problem.solve([batch.weights * problem.mechanism.observed])
