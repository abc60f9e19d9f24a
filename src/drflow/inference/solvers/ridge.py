"""Least squares that may have no clear minimum, held near their start by a quadratic penalty.

The penalty P (R, k, k) also sets the size of each step, so that no result depends on the coefficients' basis.
"""

from collections.abc import Callable

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.linalg import inverse_root, project, solve_symmetric

REFINEMENTS = 6
SEARCH_STEPS = 5

# From coefficients (R, k): the mean square (R,), and the way to minus the gradient and a Hessian of half of it.
LazySquares = Callable[[Array], tuple[Array, Callable[[], tuple[Array, Array]]]]


def iterated_ridge(matrix: Array, vector: Array, penalty: Array) -> Array:
    """Solve H d = g by ridge regressions, each centred at the last.

    That is exact along the directions in which H is well above P, and moves little along those where it is far below.
    """
    root, move = inverse_root(matrix + penalty), np.zeros_like(vector)
    for _ in range(REFINEMENTS):
        move = project(root, project(root.mT, vector + project(penalty, move)))
    return move


def penalised_search(squares: LazySquares, start: Array, penalty: Array) -> Array:
    """A fixed number of Levenberg-Marquardt steps on the mean square plus d'P d, where d is the move from `start`."""
    move, damping = np.zeros_like(start), np.ones(len(start))
    value, derivatives = squares(start)
    descent, matrix = derivatives()
    for steps_left in reversed(range(SEARCH_STEPS)):
        trial = move + solve_symmetric(matrix + damping[:, None, None] * penalty, descent - project(penalty, move))
        trial_value, derivatives = squares(start + trial)
        trial_value += (trial * project(penalty, trial)).sum(axis=1)
        # Rounding error must not decide whether a step is taken.
        better = trial_value < value * (1 - 1e-8)
        move[better], value[better] = trial[better], trial_value[better]
        if steps_left and better.any():
            descent[better], matrix[better] = (new[better] for new in derivatives())
        damping = np.where(better, np.maximum(damping / 3, 1.0), damping * 10)
    return start + move
