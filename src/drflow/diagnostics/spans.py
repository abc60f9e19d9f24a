"""What some columns add to others, for choosing terms."""

import numpy as np

from drflow.inference.solvers import Array


def products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def beyond(basis: Array, columns: Array) -> Array:
    """Their residuals on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def new_directions(basis: Array, columns: Array) -> Array:
    return what_remains(beyond(basis, columns), columns)


def what_remains(rest: Array, columns: Array) -> Array:
    """The directions of some columns' residuals, without those that are only rounding error."""
    return orthonormal(rest[:, np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0)])


def orthonormal(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    directions, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return directions[:, sizes > 1e-7]
