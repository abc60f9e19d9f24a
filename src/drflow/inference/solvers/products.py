"""Per-replicate columns and their inner products. They are built a piece at a time, and never held whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.columns import Columns

_ROWS = 1024
_CACHED_NUMBERS = 100_000
KEPT_PRODUCTS = 12_000_000
# Beyond this, products that are taken in another model's basis lose too many digits.
_LARGEST_CONDITION = 30


@dataclass(frozen=True)
class Scaled:
    """A scale (R, n) times the columns `matrix @ transform` (n, k), which the replicates share."""

    scale: Array
    matrix: Array
    transform: Array
    plain: bool = False  # the transform is the identity

    @classmethod
    def of(cls, scale: Array, columns: Array | None = None) -> "Scaled":
        """Of columns that are well scaled as they are; by default, of a column of ones."""
        columns = np.ones((scale.shape[1], 1)) if columns is None else columns
        return cls(scale, columns, np.eye(columns.shape[1]), plain=True)

    def times(self, factor: Array) -> "Scaled":
        return replace(self, scale=self.scale * factor)

    def sharing(self, matrices: Sequence[Array]) -> "Scaled":
        """With one of these in place of its matrix, if it is equal. Products of the same matrix take less work."""
        for other in (other for other in matrices if other.shape == self.matrix.shape):
            if all(np.array_equal(other[rows], self.matrix[rows]) for rows in _pieces(len(other))):
                return replace(self, matrix=other)
        return self

    def predictor(self, coefficients: Array) -> Array:
        """Of the shared columns, without the scale."""
        return coefficients @ self.transform.T @ self.matrix.T

    def shared(self, rows: slice) -> Array:
        """The shared columns (k, m) on some rows."""
        return self.matrix[rows].T if self.plain else self.transform.T @ self.matrix[rows].T

    def grams(self, scales: Array, rows: slice) -> Array:
        """Of the shared columns on one piece of the rows. A search asks many times, so their products are kept."""
        basis = self._kept.get(rows.start) or Basis(self.shared(rows).T)
        if rows.stop * basis.size * (basis.size + 1) // 2 <= KEPT_PRODUCTS:
            self._kept[rows.start] = basis
        return basis.gram(scales)

    @cached_property
    def _kept(self) -> dict[int, Basis]:
        return {}


# Columns that are the sum of their members'.
Block = Sequence[Scaled]


def places(blocks: Sequence[Block]) -> list[slice]:
    """Where each block is among the K columns C that set them side by side."""
    edges = np.cumsum([0, *(block[0].transform.shape[1] for block in blocks)])
    return [slice(low, high) for low, high in pairwise(edges)]


def totals(blocks: Sequence[Block], values: Array) -> Array:
    """C'v as (R, K)."""
    return concatenate([add([(c.scale * values) @ c.matrix @ c.transform for c in block]) for block in blocks])


def combination(blocks: Sequence[Block], coefficients: Array) -> Array:
    """C b as (R, n)."""
    pieces = zip(blocks, places(blocks), strict=True)
    return add([c.scale * c.predictor(coefficients[:, place]) for block, place in pieces for c in block])


def inner_products(blocks: Sequence[Block], weights: Array, others: Sequence[Block] = ()) -> Array:
    """C' diag(w) [C, O] as (R, K, K + L), where O are the other blocks' columns."""
    both = [*blocks, *others]
    if _are_of_a_sparse_matrix(both):
        return _by_grams([block[0] for block in both], len(blocks), weights)
    changes = _common_basis(both) if len(weights) * len(blocks) > 3 else None
    if changes is None:
        return _by_replicates(both, weights)[:, : places(blocks)[-1].stop]
    return _by_pairs([block[0] for block in both], len(blocks), weights, changes)


def _pieces(size: int, rows: int = _ROWS) -> Iterator[slice]:
    return (slice(first, min(first + rows, size)) for first in range(0, size, rows))


def _are_of_a_sparse_matrix(blocks: Sequence[Block]) -> bool:
    matrix: Any = blocks[0][0].matrix
    if not (isinstance(matrix, Columns) and matrix.is_mostly_sparse):
        return False
    return all(
        len(block) == 1 and block[0].matrix is matrix and matrix.regroups(block[0].transform) for block in blocks
    )


def _by_grams(columns: Sequence[Scaled], count: int, weights: Array) -> Array:
    """The matrix has few products of its own, so they are taken first and transformed afterwards."""
    matrix: Any = columns[0].matrix

    def products(first: Scaled, second: Scaled) -> Array:
        return (
            first.transform.T
            @ np.array(list(map(matrix.gram, weights * first.scale * second.scale)))
            @ second.transform
        )

    return np.block([[products(first, second) for second in columns] for first in columns[:count]])


def _common_basis(blocks: Sequence[Block]) -> list[Array] | None:
    """If the blocks are all made of the last one's shared columns, as where models share their terms: how."""
    last = blocks[-1][0]
    square = last.transform.shape[0] == last.transform.shape[1]
    if not square or any(len(block) > 1 or block[0].matrix is not last.matrix for block in blocks):
        return None
    changes = [np.linalg.solve(last.transform, block[0].transform) for block in blocks]
    return changes if all(change.size and np.linalg.cond(change) < _LARGEST_CONDITION for change in changes) else None


def _by_pairs(columns: Sequence[Scaled], count: int, weights: Array, changes: Sequence[Array]) -> Array:
    """The products of the common columns serve every pair of blocks and every replicate, in one matrix product."""
    pairs = [(first, second) for first in range(count) for second in range(first, len(columns))]
    size = len(changes[0])
    grams = np.zeros((len(pairs), len(weights), size, size))
    # Longer pieces are quicker, while their table of products stays small.
    for rows in _pieces(weights.shape[1], 4 * _ROWS if size <= 40 else _ROWS):
        weighted = [weights[:, rows] * c.scale[:, rows] for c in columns[:count]]
        scales = np.empty((len(pairs), *weighted[0].shape))
        for scale, (first, second) in zip(scales, pairs, strict=True):
            np.multiply(weighted[first], columns[second].scale[:, rows], out=scale)
        grams += columns[-1].grams(scales.reshape(-1, scales.shape[2]), rows).reshape(grams.shape)
    where = places([[c] for c in columns])
    products = np.empty((len(weights), where[count - 1].stop, where[-1].stop))
    for (first, second), gram in zip(pairs, grams, strict=True):
        products[:, where[first], where[second]] = block = changes[first].T @ gram @ changes[second]
        if first < second < count:
            products[:, where[second], where[first]] = block.mT
    return products


def _by_replicates(blocks: Sequence[Block], weights: Array) -> Array:
    """A few replicates at a time, so that their columns stay in the cache."""
    where = places(blocks)
    size = where[-1].stop
    products = np.zeros((len(weights), size, size))
    for rows in _pieces(weights.shape[1]):
        root = np.sqrt(weights[:, rows])
        pieces = [[(root * c.scale[:, rows], c.shared(rows)) for c in block] for block in blocks]
        together = max(_CACHED_NUMBERS // (size * root.shape[1] + 1), 1)
        for start in range(0, len(weights), together):
            some = slice(start, min(start + together, len(weights)))
            columns = np.empty((some.stop - start, size, root.shape[1]))
            for place, ((scale, shared), *members) in zip(where, pieces, strict=True):
                np.multiply(scale[some, None], shared, out=columns[:, place])
                for scale, shared in members:
                    columns[:, place] += scale[some, None] * shared
            products[some] += columns @ columns.mT
    return products
