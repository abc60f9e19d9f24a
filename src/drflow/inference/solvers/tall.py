"""Matrices that are too large to hold whole. They stand in for arrays in products and in slices of rows.

Any other operation is done on a full copy, so it gives the same numbers and only costs the memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, is_traced, scatter, take

# A design of more numbers than this is kept as its columns. Refits are quicker with their bases in memory, so those
# are held up to four times the size.
LARGE = 25_000_000
_BLOCK = 1 << 18


def is_large(numbers: float) -> bool:
    return numbers > LARGE


def has_large_basis(numbers: float) -> bool:
    return numbers > 4 * LARGE


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices that are small enough for the processor's cache."""
    size = max(_BLOCK // max(width, 1), 512)
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


class _LikeAnArray(NDArrayOperatorsMixin, ABC):
    ndim = 2
    dtype: Any = np.dtype(float)

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def T(self) -> Any: ...

    @abstractmethod
    def whole(self) -> Array: ...

    @abstractmethod
    def after(self, left: Array) -> Array:
        """`left @ self`, for a matrix `left`."""

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        return self.whole()[key]

    def swapaxes(self, first: int, second: int) -> Any:
        """autograd transposes with this."""
        return self if (first - second) % 2 == 0 else self.T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.whole(), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self.whole(), name)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if is_traced(*inputs):
            return NotImplemented
        if function is np.matmul and not options:
            left, right = inputs
            if right is self and isinstance(left, np.ndarray):
                rows = left.reshape(int(np.prod(left.shape[:-1])), len(self))
                return self.after(rows).reshape(*left.shape[:-1], self.shape[1])
            if left is self and isinstance(right, np.ndarray):
                return self.T.after(right[None])[0] if right.ndim == 1 else (right.mT @ self.T).mT
        arrays = [each.whole() if isinstance(each, _LikeAnArray) else each for each in inputs]
        return getattr(function, method)(*arrays, **options)


class Tall(_LikeAnArray):
    """A matrix X (n, k)."""

    @abstractmethod
    def block(self, rows: slice | Array) -> Array:
        """X[rows], as an array."""

    @abstractmethod
    def combined(self, coefficients: Array) -> Array:
        """C X' (R, n), for coefficients (R, k)."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """X' diag(w) X, for weights (n,)."""

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def whole(self) -> Array:
        return self.block(slice(None))

    def __getitem__(self, key: Any) -> Array:
        if isinstance(key, np.ndarray) and key.ndim == 1:
            return self.block(np.flatnonzero(key) if key.dtype == bool else key)
        return self.block(key) if isinstance(key, slice) else self.whole()[key]


@dataclass(frozen=True, eq=False)
class _Transposed(_LikeAnArray):
    tall: Tall

    @property
    def shape(self) -> tuple[int, int]:
        return self.tall.shape[::-1]

    @property
    def T(self) -> Tall:
        return self.tall

    def whole(self) -> Array:
        return self.tall.whole().T

    def after(self, left: Array) -> Array:
        return self.tall.combined(left)

    def __iter__(self) -> Iterator[Array]:
        return (self.after(unit[None])[0] for unit in np.eye(len(self)))


@dataclass(frozen=True, eq=False)
class Rotated(Tall):
    """`matrix[rows] @ transform`, for distinct rows in increasing order."""

    matrix: Any  # `Columns`
    rows: Array
    transform: Array
    dtype: Any = _LikeAnArray.dtype

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.transform.shape[1]

    def astype(self, dtype: Any) -> "Rotated":
        return replace(self, dtype=np.dtype(dtype))

    def __getitem__(self, key: Any) -> Any:
        match key:
            case (slice(start=None, stop=None, step=None), slice() as columns):
                return replace(self, transform=self.transform[:, columns])
        return super().__getitem__(key)

    def block(self, rows: slice | Array) -> Array:
        chosen = rows if len(self.rows) == len(self.matrix) else self.rows[rows]
        return self.matrix.combined(self.transform.T, chosen).T.astype(self.dtype, copy=False)

    @cached_property
    def _regroups(self) -> bool:
        return self.matrix.regroups(self.transform)

    def combined(self, coefficients: Array) -> Array:
        if self._regroups or not len(self):
            return take(self.matrix.combined(coefficients @ self.transform.T), self.rows)
        return np.hstack([coefficients @ self.block(rows).T for rows in row_blocks(*self.shape)])

    def after(self, left: Array) -> Array:
        if self._regroups or not len(self):
            return self.matrix.after(self._spread(left)) @ self.transform
        return add([left[:, rows] @ self.block(rows) for rows in row_blocks(*self.shape)])

    def gram(self, weights: Array) -> Array:
        if self._regroups or not len(self):
            return self.transform.T @ self.matrix.gram(self._spread(weights)) @ self.transform
        return reduce(np.add, (((x := self.block(rows)).T * weights[rows]) @ x for rows in row_blocks(*self.shape)))

    def _spread(self, values: Array) -> Array:
        return values if len(self.rows) == len(self.matrix) else scatter(values, self.rows, len(self.matrix))
