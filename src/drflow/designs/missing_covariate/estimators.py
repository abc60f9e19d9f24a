"""Estimators for a full-data estimating function u in which one variable is partly observed.

They are equations (4) and (5) of Seaman and Vansteelandt (2018). R is 1 where the variable was observed, pi is the
probability of that, and phi is the mean of u over the imputation model. `solve` takes a weight for u at the observed
value, and then one for u at each value that the imputation model allows. In a Cox model, the same weights
also enter the sums over the risk sets.
"""

from drflow.designs.missing_covariate.equations import Incomplete
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def aipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u + (1 - R / pi) phi = 0. Consistent if the propensity or the imputation model is right."""
    w, r_over_pi = batch.weights, problem.ip_weight(batch)
    imputed = [w * (1 - r_over_pi) * p for p in problem.imputation.probabilities(batch)]
    return problem.solve(batch, [w * r_over_pi, *imputed])


def ipw(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum (R / pi) u = 0. Consistent if the propensity model is right."""
    return problem.solve(batch, [batch.weights * problem.ip_weight(batch)])


def naive(batch: Batch, problem: Incomplete) -> Array:
    """Solve sum R u = 0."""
    return problem.solve(batch, [batch.weights * problem.mechanism.observed])
