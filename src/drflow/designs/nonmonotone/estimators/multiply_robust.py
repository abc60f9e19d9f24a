"""The 2^T-multiply robust estimator."""

from drflow.designs.nonmonotone.problem import Sensitivity, Tilted
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array


def multiply_robust(batch: Batch, problem: Sensitivity) -> Array:
    """Consistent if, at each visit, either the response model or the outcome model is right."""
    return problem.solve(batch, pseudo_outcome)


def pseudo_outcome(visit: Tilted) -> tuple[float, Array]:
    """R Y + (1 - R) m + o (Y - m)."""
    m = visit.mean_of_missing
    return 1.0, visit.outcome + (1 - visit.seen) * m + visit.odds * (visit.outcome - m)
