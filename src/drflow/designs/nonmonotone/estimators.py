"""Estimators for repeated outcomes missing not at random (Vansteelandt, Rotnitzky and Robins, 2007).

In the formulas, R is 1 where the outcome Y was seen, o is R times the tilted odds of being missing, and m is the
outcome's mean among the missing. Each visit is fitted given the observed past.
"""

from drflow.designs.nonmonotone.problem import Sensitivity, Tilted
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def multiply_robust(batch: Batch, problem: Sensitivity) -> Array:
    """Consistent if, at each visit, either the response model or the outcome model is right."""
    return problem.solve(batch, pseudo_outcome)


def pseudo_outcome(visit: Tilted) -> tuple[float, Array]:
    """R Y + (1 - R) m + o (Y - m)."""
    m = visit.mean_of_missing
    return 1.0, visit.outcome + (1 - visit.observed) * m + visit.odds * (visit.outcome - m)


def ipw(batch: Batch, problem: Sensitivity) -> Array:
    """Weights R + o. Consistent if the response model is right."""
    return problem.solve(batch, lambda visit: (visit.observed + visit.odds, visit.outcome))


def regression(batch: Batch, problem: Sensitivity) -> Array:
    """The pseudo-outcome R Y + (1 - R) m. Consistent if the outcome model is right."""
    return problem.solve(batch, lambda visit: (1.0, visit.outcome + (1 - visit.observed) * visit.mean_of_missing))


def naive(batch: Batch, problem: Sensitivity) -> Array:
    return problem.solve(batch, lambda visit: (visit.observed, visit.outcome), independent=True)
