"""Linear algebra on stacks of small matrices that may be singular."""

import contextlib
from collections.abc import Sequence

import numpy as np

from drflow.inference.solvers import Array

RANK_TOLERANCE = 1e-12


def solve_symmetric(matrix: Array, vector: Array) -> Array:
    """Solve (R, k, k) positive semi-definite systems, with no movement along null directions."""
    size = matrix.shape[-1]
    solution = np.full(vector.shape, np.nan)
    if size == 0:
        return solution
    finite = np.isfinite(matrix.sum(axis=(1, 2)) + vector.sum(axis=1))
    diagonal = matrix.diagonal(axis1=1, axis2=2)
    if (empty := diagonal == 0).any():
        # A column of zeros is a null direction that takes no eigenvectors to find.
        filling = empty * diagonal.mean(axis=1, keepdims=True)
        matrix, vector = matrix + filling[:, None] * np.eye(size), vector * ~empty
    regular = finite & _well_conditioned(matrix, finite)
    if regular.all():
        return np.linalg.solve(matrix, vector[..., None])[..., 0]
    solution[regular] = np.linalg.solve(matrix[regular], vector[regular][..., None])[..., 0]
    singular = finite & ~regular
    root = inverse_root(matrix[singular])
    solution[singular] = (root @ (root.mT @ vector[singular][..., None]))[..., 0]
    return solution


def _well_conditioned(matrix: Array, finite: Array) -> Array:
    identity = np.eye(matrix.shape[-1])
    if not finite.all():
        matrix = np.where(finite[:, None, None], matrix, identity)
    trace = np.trace(matrix, axis1=1, axis2=2)
    try:
        factor = np.linalg.cholesky(matrix + (1e-14 * trace + 1e-300)[:, None, None] * identity)
    except np.linalg.LinAlgError:
        return np.zeros(len(matrix), dtype=bool)
    return np.diagonal(factor, axis1=1, axis2=2).min(axis=1) ** 2 > 1e-8 * trace + 1e-200


def inverse_root(matrix: Array, smallest: float | None = None) -> Array:
    """T such that T' M T is the identity, except for a zero column in each null direction of M.

    Eigenvalues below `smallest` count as null; by default it is relative to the largest.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    kept = values > (RANK_TOLERANCE * values[..., -1:] if smallest is None else smallest)
    return vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[..., None, :]


def pseudo_inverse(matrix: Array) -> Array:
    """The pseudo-inverse of (R, k, k) matrices, which need not be symmetric; NaN where one is not finite."""
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inverse = np.linalg.inv(matrix)
        # The product of these norms is at least the condition number.
        if (np.linalg.norm(matrix, axis=(1, 2)) * np.linalg.norm(inverse, axis=(1, 2)) < 1e8).all():
            return inverse
    finite = np.isfinite(matrix.sum(axis=(1, 2)))[:, None, None]
    return np.where(finite, np.linalg.pinv(np.where(finite, matrix, 0.0), rcond=RANK_TOLERANCE), np.nan)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """One stack (R, k, k) from stacks of square matrices."""
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)])
    matrix = np.zeros((len(blocks[0]), edges[-1], edges[-1]))
    for block, low, high in zip(blocks, edges[:-1], edges[1:], strict=True):
        matrix[:, low:high, low:high] = block
    return matrix


def combine(coefficients: Array, columns: Array) -> Array:
    """The linear predictor (R, n) from coefficients (R, k) and per-replicate columns (R, k, n)."""
    return (coefficients[:, None, :] @ columns)[:, 0]


def project(columns: Array, values: Array) -> Array:
    """Inner products (R, k) of per-replicate columns (R, k, n) with values (R, n)."""
    return (columns @ values[:, :, None])[:, :, 0]
