"""The deltas at which the conclusion about a difference changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drflow.inference.cells import DELTAS
from drflow.inference.intervals import Row
from drflow.inference.solvers import Array
from drflow.inference.terms import Term
from drflow.inference.tipping import roots
from drflow.pipeline.shifted import Wanted

TIPPING_COLUMNS = ["term", "arm", *DELTAS, "interval_below_it", "interval_above_it"]
Rows = Callable[[Sequence[Wanted]], list[Row]]
# Each limit of an interval, and where the interval lies once that limit has passed zero.
_BEYOND = {"conf_low": "above 0", "conf_high": "below 0"}


@dataclass(frozen=True)
class _Path:
    """One limit of a difference's interval, as one arm's delta moves and the other's is held."""

    term: Term
    limit: str
    moves_reference: bool
    held: float

    @property
    def slope(self) -> int:
        return -1 if self.moves_reference else 1

    def at(self, delta: float) -> Wanted:
        return (self.term, self.held, delta) if self.moves_reference else (self.term, delta, self.held)

    def row(self, delta: float) -> dict[str, Any]:
        sides = [_BEYOND[self.limit], "includes 0"][:: self.slope * (1 if self.limit == "conf_high" else -1)]
        cells = [self.term.name, self.term.arms[self.moves_reference], *self.at(delta)[1:], *sides]
        return dict(zip(TIPPING_COLUMNS, cells, strict=True))


def tipping_points(rows: Rows, terms: Sequence[Term], lists: list[list[float]], rungs: Array) -> list[dict[str, Any]]:
    """Where the limit that settles the main conclusion is zero; if that interval includes zero, where either is.

    A path has no row if it does not tip by the last rung, and one without a delta if that could not be told.
    """
    differences, paths, widths = [term for term in terms if term.kind == "difference"], [], []
    if not differences:
        return []
    for term, main in zip(differences, rows([(term, 0.0, 0.0) for term in differences]), strict=True):
        low, high = (main.get(limit, np.nan) for limit in _BEYOND)
        limits = ["conf_low"] if low > 0 else ["conf_high"] if high < 0 or np.isnan(low) else list(_BEYOND)
        moves = [*((False, held) for held in dict.fromkeys([0.0, *lists[term.reference]])), (True, 0.0)]
        paths += [_Path(term, limit, *move) for move in moves for limit in limits]
        widths += [high - low] * len(moves) * len(limits)
    ends, values = _brackets(rows, paths, rungs)
    crosses = np.flatnonzero(values[0] * values[1] <= 0)
    crossing, found = [paths[at] for at in crosses], np.full(len(paths), np.nan)
    found[crosses] = roots(
        lambda deltas: _limits(rows, crossing, deltas),
        ends[:, crosses],
        values[:, crosses],
        1e-9 * np.take(widths, crosses),
    )
    # Of a path's two limits, the nearer comes first.
    place = {(path.term, path.moves_reference, path.held): at for at, path in enumerate(paths)}
    order = np.lexsort([np.abs(found), [place[path.term, path.moves_reference, path.held] for path in paths]])
    return [paths[at].row(found[at]) for at in order if not values[0, at] * values[1, at] > 0]


def _brackets(rows: Rows, paths: Sequence[_Path], rungs: Array) -> tuple[Array, Array]:
    """Step from 0 so as to take each limit towards zero. The last two deltas (2, k), and the limits there."""
    ends, values = np.zeros((2, len(paths))), np.tile(_limits(rows, paths, np.zeros(len(paths))), (2, 1))
    directions = -np.sign(values[0]) * [path.slope for path in paths]
    for rung in rungs:
        if not len(going := np.flatnonzero(values[0] * values[1] > 0)):
            break
        ends[:, going] = ends[1, going], rung * directions[going]
        values[:, going] = values[1, going], _limits(rows, [paths[int(at)] for at in going], ends[1, going])
    return ends, values


def _limits(rows: Rows, paths: Sequence[_Path], deltas: Array) -> Array:
    found = rows([path.at(float(delta)) for path, delta in zip(paths, deltas, strict=True)])
    return np.array([row.get(path.limit, np.nan) for path, row in zip(paths, found, strict=True)], dtype=float)
