"""Least squares that may have no clear minimum, held near their start by a quadratic penalty.

The penalty P (R, k, k) also sets the size of each step, so that no result depends on the coefficients' basis.
"""

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import inverse_root, project, solve_symmetric
from drflow.inference.solvers.roots import Squares

REFINEMENTS = 6
SEARCH_STEPS = 5


def iterated_ridge(matrix: Array, vector: Array, penalty: Array) -> Array:
    """Solve H d = g by ridge regressions, each centred at the last.

    That is exact along the directions in which H is well above P, and moves little along those where it is far below.
    """
    root, move = inverse_root(matrix + penalty), np.zeros_like(vector)
    for _ in range(REFINEMENTS):
        move = project(root, project(root.mT, vector + project(penalty, move)))
    return move


def penalised_search(squares: Squares, start: Array, penalty: Array) -> Array:
    """A fixed number of Levenberg-Marquardt steps on the mean square plus d'P d, where d is the move from `start`."""
    move, damping = np.zeros_like(start), np.ones(len(start))
    value, descent, matrix = squares(start)
    for _ in range(SEARCH_STEPS):
        trial = move + solve_symmetric(matrix + damping[:, None, None] * penalty, descent)
        shrinkage = project(penalty, trial)
        trial_value, trial_descent, trial_matrix = squares(start + trial)
        proposal = trial, trial_value + (trial * shrinkage).sum(axis=1), trial_descent - shrinkage, trial_matrix
        # Rounding error must not decide whether a step is taken.
        better = proposal[1] < value * (1 - 1e-8)
        for kept, new in zip((move, value, descent, matrix), proposal, strict=True):
            kept[better] = new[better]
        damping = np.where(better, np.maximum(damping / 3, 1.0), damping * 10)
    return start + move
