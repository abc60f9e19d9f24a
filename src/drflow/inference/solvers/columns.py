"""A large design matrix, kept as its columns: a constant is one number, and a rare indicator is its few rows.

A column that is in the table, or in another design, is held only once.
"""

import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.tall import Tall, is_large, row_blocks

# A column is sparse if fewer than one in this many of its rows are not zero.
SPARSE = 8
# Rounding error in T'(X'X)T grows with the square of the condition number.
_WELL_CONDITIONED = 1e3
_HELD: weakref.WeakValueDictionary[tuple[int, bytes], Array] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Sparse:
    rows: Array
    values: Array


Part: TypeAlias = float | Sparse | Array


def held_once(column: Array) -> Array:
    """An equal column that is in memory already, if there is one. Neither may be changed afterwards."""
    key = len(column), column[:: len(column) // 1000 + 1].tobytes()
    known = _HELD.setdefault(key, column)
    return known if known is column or np.array_equal(known.view(np.int64), column.view(np.int64)) else column


def compact(column: Array) -> Part:
    if len(column) and column[0] == column[-1] and (column == column[0]).all():
        return float(column[0])
    if SPARSE * np.count_nonzero(column) < len(column):
        rows = np.flatnonzero(column)
        return Sparse(rows, column[rows].astype(float))
    return held_once(np.ascontiguousarray(column, dtype=float))


def expanded(part: Part, size: int) -> Array:
    if not isinstance(part, Sparse):
        return np.broadcast_to(part, size)
    column = np.zeros(size)
    column[part.rows] = part.values
    return column


def side_by_side(left: Array, right: Array) -> Array:
    if not isinstance(left, Columns):
        return np.hstack([left, right])
    return Columns(len(left), [*left.parts, *Columns.of(len(right), right.T).parts])


def repeated_rows(rows: Array, size: int) -> list[Any]:
    """For each of these rows, the matrix in which it stands `size` times, stored by columns."""
    if is_large(rows.size * size):
        return [Columns(size, row.tolist()) for row in rows]
    return [np.repeat(row[:, None], size, axis=1).T for row in rows]


def only_row(matrix: Array) -> Array | None:
    """(1, k), if all the rows are the same."""
    first = matrix[:1]
    if isinstance(matrix, Columns):
        return first if all(isinstance(part, float) for part in matrix.parts) else None
    return first if (matrix[-1] == first).all() and (matrix == first).all() else None


@dataclass(frozen=True, eq=False)
class Columns(Tall):
    height: int
    parts: list[Part]

    def __post_init__(self) -> None:
        self.parts[:] = [held_once(part) if isinstance(part, np.ndarray) else part for part in self.parts]

    @classmethod
    def of(cls, height: int, columns: Iterable[Array]) -> Any:
        return cls(height, list(map(compact, columns)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, len(self.parts)

    @property
    def is_mostly_sparse(self) -> bool:
        return len(self._rare) > 2 * len(self._common)

    def regroups(self, transform: Array) -> bool:
        """Whether X (T b) is as accurate as (X T) b."""
        return bool(np.linalg.norm(self._lengths[:, None] * transform) < _WELL_CONDITIONED)

    @cached_property
    def _lengths(self) -> Array:
        """Each column's root mean square."""
        values = [part.values if isinstance(part, Sparse) else expanded(part, self.height) for part in self.parts]
        return np.sqrt([np.einsum("i,i", column, column) / self.height for column in values])

    def block(self, rows: slice | Array) -> Array:
        if not self._rare:
            return self._filled(rows).T
        filled = self._filled(rows)
        block = np.empty((len(self.parts), filled.shape[1]))
        block[self._common], block[self._rare] = filled, self._sparse[rows].toarray().T
        return block.T

    def combined(self, coefficients: Array, rows: slice | Array | None = None) -> Array:
        """At some rows, or at all."""
        if rows is None:
            result = np.empty((len(coefficients), self.height))
            for some in self._blocks():
                result[:, some] = self.combined(coefficients, some)
            return result
        result = coefficients[:, self._common] @ self._filled(rows)
        if self._rare:
            result += (self._sparse[rows] @ coefficients[:, self._rare].T).T
        return result

    def after(self, left: Array) -> Array:
        result = np.zeros((len(left), len(self.parts)))
        result[:, self._common] = sum(left[:, rows] @ self._filled(rows).T for rows in self._blocks())
        if self._rare:
            result[:, self._rare] = left @ self._sparse
        return result

    def gram(self, weights: Array) -> Array:
        common, rare = self._common, self._rare
        gram = np.zeros((len(self.parts), len(self.parts)))
        for rows in self._blocks():
            filled = self._filled(rows)
            weighted = filled * weights[rows]
            gram[np.ix_(common, common)] += weighted @ filled.T
            if rare:
                gram[np.ix_(common, rare)] += weighted @ self._sparse[rows]
        if rare:
            gram[np.ix_(rare, common)] = gram[np.ix_(common, rare)].T
            gram[np.ix_(rare, rare)] = (self._sparse.T @ self._sparse.multiply(weights[:, None])).toarray()
        return gram

    def _blocks(self) -> Iterable[slice]:
        return row_blocks(self.height, len(self._common))

    def _filled(self, rows: slice | Array) -> Array:
        """The columns that are not sparse, as (d, rows)."""
        size = len(range(self.height)[rows] if isinstance(rows, slice) else rows)
        filled = np.empty((len(self._common), size))
        for line, at in zip(filled, self._common, strict=True):
            part: Any = self.parts[at]
            line[:] = part if isinstance(part, float) else part[rows]
        return filled

    @cached_property
    def _rare(self) -> list[int]:
        return [at for at, part in enumerate(self.parts) if isinstance(part, Sparse)]

    @cached_property
    def _common(self) -> list[int]:
        return [at for at, part in enumerate(self.parts) if not isinstance(part, Sparse)]

    @cached_property
    def _sparse(self) -> Any:
        from scipy.sparse import csc_array

        parts: Sequence[Sparse] = [part for part in self.parts if isinstance(part, Sparse)]
        values, rows = np.concatenate([part.values for part in parts]), np.concatenate([part.rows for part in parts])
        starts = np.cumsum([0, *(len(part.rows) for part in parts)])
        return csc_array((values, rows, starts), shape=(self.height, len(parts))).tocsr()
