"""Inner products of per-replicate columns, which are built a piece at a time and never held whole."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis

# A scale (R, n) times shared columns, which a function gives as (m, k) for any slice of the rows.
Scaled = tuple[Array, Callable[[slice], Array]]
# For each block and member: the scale (R, m) and the shared columns (k, m), on some rows.
_Pieces = list[list[tuple[Array, Array]]]

_ROWS = 512
_CACHED_NUMBERS = 100_000


def constant(rows: slice) -> Array:
    """A column of ones."""
    return np.ones((rows.stop - rows.start, 1))


def inner_products(blocks: Sequence[Sequence[Scaled]], weights: Array) -> Array:
    """C' diag(w) C as (R, K, K), where C sets the blocks side by side and each block is the sum of its members."""
    replicates, size = weights.shape
    edges = np.cumsum([0, *(block[0][1](slice(0, 1)).shape[1] for block in blocks)])
    places = [slice(low, high) for low, high in pairwise(edges)]
    products = np.zeros((replicates, edges[-1], edges[-1]))
    tabulate = replicates >= 16 and np.diff(edges).max() <= 40 and all(len(block) == 1 for block in blocks)
    for first in range(0, size, _ROWS):
        rows = slice(first, min(first + _ROWS, size))
        root = np.sqrt(weights[:, rows])
        pieces = [
            [(root * scale[..., rows], np.ascontiguousarray(shared(rows).T)) for scale, shared in block]
            for block in blocks
        ]
        (_add_by_pairs if tabulate else _add_by_replicates)(products, pieces, places)
    return products


def _add_by_pairs(products: Array, pieces: _Pieces, places: list[slice]) -> None:
    """The products of two blocks' shared columns serve all the replicates, in one matrix product."""
    for first, second in combinations_with_replacement(range(len(pieces)), 2):
        (scale, columns), (other_scale, others) = pieces[first][0], pieces[second][0]
        if first == second:
            products[:, places[first], places[first]] += Basis(columns.T).gram(scale * scale)
            continue
        table = (columns[:, None] * others).reshape(-1, columns.shape[1])
        cross = ((scale * other_scale) @ table.T).reshape(len(products), len(columns), len(others))
        products[:, places[first], places[second]] += cross
        products[:, places[second], places[first]] += cross.mT


def _add_by_replicates(products: Array, pieces: _Pieces, places: list[slice]) -> None:
    """A few replicates at a time, so that their columns stay in the cache."""
    shape = products.shape[1], pieces[0][0][1].shape[1]
    together = max(_CACHED_NUMBERS // (shape[0] * shape[1]), 1)
    for start in range(0, len(products), together):
        some = slice(start, min(start + together, len(products)))
        columns = np.empty((some.stop - start, *shape))
        for place, ((scale, shared), *others) in zip(places, pieces, strict=True):
            np.multiply(scale[some, None], shared, out=columns[:, place])
            for scale, shared in others:
                columns[:, place] += scale[some, None] * shared
        products[some] += columns @ columns.mT
