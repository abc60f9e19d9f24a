"""Estimators for repeated outcomes missing not at random (Vansteelandt, Rotnitzky and Robins, 2007).

R is 1 where the outcome Y was observed, o is R times the tilted odds of being missing, and m is the outcome's mean
among the missing, each given the observed past. A missing Y is stored as 0, so Y stands for R Y. An estimator gives
each visit a weight and a pseudo-outcome, to which the target is fitted. The formulas are those for one mean.
"""

from drflow.designs.nonmonotone.problem import Sensitivity, Tilted
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def multiply_robust(batch: Batch, problem: Sensitivity) -> Array:
    """En[R Y + (1 - R) m + o (Y - m)]. Consistent if, at each visit, the response or the outcome model is right."""
    return problem.solve(batch, pseudo_outcome)


def pseudo_outcome(visit: Tilted) -> tuple[float, Array]:
    r, y, m, o = visit.observed, visit.outcome, visit.mean_of_missing, visit.odds
    return 1.0, y + (1 - r) * m + o * (y - m)


def ipw(batch: Batch, problem: Sensitivity) -> Array:
    """En[(R + o) Y] / En[R + o]. Consistent if the response model is right."""
    return problem.solve(batch, lambda visit: (visit.observed + visit.odds, visit.outcome))


def regression(batch: Batch, problem: Sensitivity) -> Array:
    """En[R Y + (1 - R) m]. Consistent if the outcome model is right."""
    return problem.solve(batch, lambda visit: (1.0, visit.outcome + (1 - visit.observed) * visit.mean_of_missing))


def naive(batch: Batch, problem: Sensitivity) -> Array:
    """En[R Y] / En[R]. The visits are taken as independent."""
    return problem.solve(batch, lambda visit: (visit.observed, visit.outcome), unadjusted=True)
