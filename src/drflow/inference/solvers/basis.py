"""Orthonormal bases for design matrices. They make every fit blind to the units of a covariate."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import take
from drflow.inference.solvers.columns import Columns, side_by_side
from drflow.inference.solvers.tall import Rotated, Tall, has_large_basis, row_blocks

ALIASED = 1e-9
_CHUNK, _FEW_ROWS = 2048, 256
_CACHED_NUMBERS = 500_000
_LARGEST_PRODUCT_TABLE = 4_000_000


class Basis:
    """Columns (n, k) that every replicate shares, with mean square 1 and no correlation."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        self.size = columns.shape[1]

    @classmethod
    def empty(cls, rows: int) -> "Basis":
        return cls(np.empty((rows, 0)))

    @classmethod
    def of(cls, matrix: Array, rows: Array, transform: Array) -> "Basis":
        """`matrix[rows] @ transform`."""
        if not isinstance(matrix, Columns):
            return cls((transform.T @ take(matrix.T, rows)).T)
        rotated = Rotated(matrix, rows, transform)
        if has_large_basis(len(matrix) * matrix.shape[1]):
            return cls(rotated)
        columns = np.empty(rotated.shape, order="F")
        for some in row_blocks(*rotated.shape):
            columns[some] = rotated[some]
        return cls(columns)

    @cached_property
    def single(self) -> "Basis":
        """In single precision, which is twice as fast, for a solver's first steps."""
        return Basis(self.columns.astype(np.float32))

    @property
    def well_spread(self) -> bool:
        """Many rows inform every coefficient, so that each resample identifies them all."""
        return len(self.columns) > 40 * self.size and self.longest_row**2 < len(self.columns) / 10

    @property
    def has_product_table(self) -> bool:
        return len(self.columns) * self.size * (self.size + 1) // 2 <= _LARGEST_PRODUCT_TABLE

    def gram(self, weights: Array) -> Array:
        """X' diag(w) X for each row w of `weights`."""
        rows, size = self.columns.shape
        if isinstance(self.columns, Tall):
            return np.array([self.columns.gram(row) for row in weights]).reshape(len(weights), size, size)
        if len(weights) == 1 and rows and weights[0, 0] == weights[0, -1] and (weights == weights[0, 0]).all():
            return weights[:, :1, None] * self._unweighted_gram
        pairs = size * (size + 1) // 2
        if len(weights) > 3 and self.has_product_table:
            return (weights @ self._all_products.T).take(_pair_numbers(size), axis=1)
        # Without negative weights a product of roots is symmetric, and takes half the work.
        roots = not (weights < 0).any()
        if len(weights) > (12 if roots else 5) and size <= 100:
            chunk = max(_CACHED_NUMBERS // pairs, 256)
            blocks = (slice(start, start + chunk) for start in range(0, rows, chunk))
            sums: Any = sum(weights[:, block] @ self._products(block).T for block in blocks)
            return sums.take(_pair_numbers(size), axis=1)
        gram = np.zeros((len(weights), size, size))
        for start in range(0, rows, _CHUNK):
            block = self.columns[start : start + _CHUNK]
            for replicate, row_weights in enumerate(weights[:, start : start + _CHUNK]):
                scaled = block.T * (np.sqrt(row_weights) if roots else row_weights)
                gram[replicate] += scaled @ (scaled.T if roots else block)
        return gram

    @cached_property
    def _unweighted_gram(self) -> Array:
        return self.columns.T @ self.columns

    def _products(self, rows: slice) -> Array:
        """Products of all pairs of columns, so that the Gram matrices of a batch are one matrix product."""
        block = np.ascontiguousarray(self.columns[rows].T)
        products = np.empty((self.size * (self.size + 1) // 2, block.shape[1]), block.dtype)
        for index, column in enumerate(block):
            first = index * (index + 1) // 2
            np.multiply(block[: index + 1], column, out=products[first : first + index + 1])
        return products

    @cached_property
    def _all_products(self) -> Array:
        return self._products(slice(None))

    @cached_property
    def longest_row(self) -> float:
        blocks = (self.columns[rows] for rows in row_blocks(*self.columns.shape))
        return float(np.sqrt(max((np.einsum("ij,ij->i", block, block).max() for block in blocks), default=0.0)))

    def spans(self, columns: Array) -> bool:
        residual = columns - self.columns @ (self.columns.T @ columns) / max(len(columns), 1)
        return bool(np.all(np.linalg.norm(residual, axis=0) <= 1e-7 * np.linalg.norm(columns, axis=0)))


@lru_cache(maxsize=16)
def _pair_numbers(size: int) -> Array:
    larger, smaller = np.sort(np.indices((size, size)), axis=0)[::-1]
    return larger * (larger + 1) // 2 + smaller


def triangle(matrix: Any, rows: Array | None = None) -> Array:
    """R of the QR factorisation of `matrix[rows]`, scaled so that R'R is the mean outer product of a row."""
    size, tall = len(matrix) if rows is None else len(rows), isinstance(matrix, Tall)

    def blocks() -> Iterator[Array]:
        for start in range(0, size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            if rows is None or size == len(matrix):
                yield matrix[chunk]
            else:
                yield matrix[rows[chunk]] if isinstance(matrix, Tall) else matrix.T.take(rows[chunk], axis=1).T

    if size > _FEW_ROWS and matrix.shape[1]:
        # Cholesky's way is much quicker, and as accurate if the columns are far from dependent.
        with np.errstate(all="ignore"):
            gram: Any = matrix.gram(_members(matrix, rows)) if tall else sum(block.T @ block for block in blocks())
        lengths = np.sqrt(np.diag(gram))
        if 1e-100 < lengths.min() <= lengths.max() < 1e100 and np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[
            0
        ] > (1e-5 if tall else 1e-3):
            return np.linalg.cholesky(gram / size).T
    factor: Any = np.zeros((0, matrix.shape[1]))
    for block in blocks():
        factor = np.linalg.qr(np.vstack([factor, block]), mode="r")
    return factor / np.sqrt(max(size, 1))


def _members(matrix: Array, rows: Array | None) -> Array:
    return np.ones(len(matrix)) if rows is None else np.bincount(rows, minlength=len(matrix)).astype(float)


def orthonormalise(factor: Array) -> tuple[Array, list[int]]:
    """T (q, rank) such that X T is orthonormal, and the columns of X that earlier columns explain.

    `factor` is `triangle(X)`.
    """
    if factor.shape[0] == factor.shape[1] and (np.abs(np.diag(factor)) > 1e-3 * np.linalg.norm(factor, axis=0)).all():
        # The usual case: no column comes close to the earlier ones.
        return np.linalg.inv(np.triu(factor) * np.sign(np.diag(factor))[:, None]), []
    kept: list[int] = []
    aliased: list[int] = []
    directions = np.zeros((len(factor), 0))
    for index, column in enumerate(factor.T):
        residual = column - directions @ (directions.T @ column)
        residual -= directions @ (directions.T @ residual)
        length = np.linalg.norm(residual)
        if length <= ALIASED * np.linalg.norm(column):
            aliased.append(index)
        else:
            kept.append(index)
            directions = np.column_stack([directions, residual / length])
    transform = np.zeros((factor.shape[1], len(kept)))
    transform[kept] = np.linalg.inv(np.triu(directions.T @ factor[:, kept]))
    return transform, aliased


def orthonormal_basis(matrix: Array) -> Basis:
    return Basis(matrix @ orthonormalise(triangle(matrix))[0])


def _with_constant(matrix: Array, rows: Array) -> Array:
    """`matrix[rows]` and a column of ones; or, if that is large, a few rows whose columns have the same products."""
    if isinstance(matrix, Tall):
        return triangle(side_by_side(matrix, np.ones((len(matrix), 1))), rows) * np.sqrt(len(rows))
    return np.column_stack([matrix[rows], np.ones(len(rows))])


def transform_for(
    matrix: Array, rows: Array, predicted: Callable[[], list[tuple[Array, Array]]]
) -> tuple[Array, list[int], list[int]]:
    """T such that `matrix[rows] @ T` is orthonormal, for a fit that also predicts: `predicted()` gives each
    design at which it does, with the rows.

    Also returns the aliased columns, and those of them on which some prediction depends. No fit identifies such
    predictions. T keeps them as near to the other predictions as it can, a rule that depends neither on the coding
    of categories nor on the origin of the outcome.
    """
    factor = triangle(matrix, rows)
    transform, aliased = orthonormalise(factor)
    if not aliased or not len(rows):
        return transform, aliased, []
    null = np.eye(matrix.shape[1])[:, aliased] - transform @ ((factor @ transform).T @ factor[:, aliased])
    both = np.vstack([_with_constant(*pair) for pair in predicted()])
    new, constant = both[:, :-1], both[:, -1:]
    moved = new @ null
    scale = np.sqrt(np.einsum("ij,ij->j", new, new)) @ np.abs(null)
    matters = np.linalg.norm(moved, axis=0) > 100 * ALIASED * scale
    if matters.any():
        scaled = null[:, matters] / scale[matters]
        centred = new - constant * (_members(matrix, rows) @ matrix / len(rows))
        transform = transform - scaled @ np.linalg.lstsq(centred @ scaled, centred @ transform, rcond=1e-7)[0]
    return transform, aliased, [column for column, flag in zip(aliased, matters, strict=True) if flag]
