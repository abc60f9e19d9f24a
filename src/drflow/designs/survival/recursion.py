"""One arm's subjects through the times k = 1, ..., K: sums by time, and their derivatives.

    h1, h2, c   a subject's hazards of the event, of a competing one and of censoring; h = h1 + h2, capped at 1
    N1, N       1 at the time of its event of interest, and of any event
    G_k         the product of 1 - c before time k, so that events come before censoring
    V_k         1 / (pi G_k) while a member of the arm is followed, and otherwise 0
    B_k         the part of the subject that the outcome models answer for: B_k = D_k - V_k, with D_1 = 1 and
                D_(k+1) = (1 - h_k) B_k + (1 - N_k) V_k

The risk rises at time k by the mean of V_k N1_k + B_k h1_k. The work is subjects times times, so it is done in tiles
that stay in the cache. Nothing here is traced: `derivatives.py` goes back through the same tiles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drflow.designs.shared.follow_up import CENSORED, EVENT
from drflow.inference.solvers import Array

# In place of a probability of 0, which only a subject who is no longer followed may have.
TINY = 1e-100
_ROWS, _TIMES, _NUMBERS = 2048, 48, 65_536


class OnGrid(NamedTuple):
    """A hazard: its jumps (R, K) at all the times, most of them 0, and the relative hazards (R, n)."""

    jumps: Array
    relative: Array

    def at(self, steps: Array) -> Array:
        return self.jumps.T[steps, :, None] * self.relative

    def acts(self, steps: Array) -> bool:
        return bool(self.jumps[:, steps].any())


@dataclass(frozen=True)
class Course:
    """Some subjects, with the treatment set to one arm."""

    place: Array  # of each one's time among the K; K if it is later, and -1 for whoever has no weight V
    causes: Array
    weights: Array  # (R, n)
    inverse: Array  # (R, n): 1 / pi
    event: OnGrid
    competing: OnGrid
    censoring: OnGrid
    floor: float  # of G

    def blocks(self) -> Iterator[tuple[Array, "Course", Array]]:
        """Groups of rows that leave at about the same time, each with the times at which anything happens to them."""
        modelled = (self.event.jumps != 0).any(axis=0) | (self.competing.jumps != 0).any(axis=0)
        followed, size = np.flatnonzero(self.place >= 0), len(modelled)
        weighted = (self.censoring.jumps != 0).any(axis=0)
        weighted[self.place[followed[(self.causes[followed] != CENSORED) & (self.place[followed] < size)]]] = True
        others = np.flatnonzero((self.place < 0) & modelled.any())
        most = max(_ROWS // len(self.weights), 128)
        for group in (others, followed[np.argsort(self.place[followed], kind="stable")]):
            for rows in np.array_split(group, -(-len(group) // most)) if len(group) else ():
                steps = np.flatnonzero(modelled | (weighted & (np.arange(size) <= self.place[rows[-1]])))
                yield rows, self._of(rows), steps

    def _of(self, rows: Array) -> "Course":
        hazards = (OnGrid(jumps, relative.take(rows, axis=1)) for jumps, relative in self.hazards)
        weights, inverse = self.weights.take(rows, axis=1), self.inverse.take(rows, axis=1)
        return Course(self.place[rows], self.causes[rows], weights, inverse, *hazards, self.floor)  # type: ignore[call-arg, arg-type]

    @property
    def hazards(self) -> tuple[OnGrid, OnGrid, OnGrid]:
        return self.event, self.competing, self.censoring

    def tiles(self, steps: Array, cuts: Array) -> list[Array]:
        """The steps in short runs, none of which straddles a cut."""
        most = int(np.clip(_NUMBERS // self.weights.size, 4, _TIMES))
        edges = np.union1d(np.arange(most, len(steps), most), np.searchsorted(steps, cuts))
        return [run for run in np.split(steps, edges) if len(run)]

    @property
    def start(self) -> "State":
        return State(np.ones(self.weights.shape), np.ones(self.weights.shape))


class State(NamedTuple):
    """Before a time: D and G, each (R, n)."""

    mass: Array
    uncensored: Array


class Tile:
    """A block's subjects over a short run of times. Its arrays are (times, R, n)."""

    def __init__(self, course: Course, steps: Array, before: State) -> None:
        self.course, self.steps, self.before = course, steps, before
        self.is_followed = bool(course.place[-1] >= steps[0])
        self.is_modelled = course.event.acts(steps) or course.competing.acts(steps)

    @cached_property
    def hazards(self) -> tuple[Array, Array, Array | None]:
        """h1 and 1 - h; and, if any h is above 1, what each was divided by."""
        h1, competing = self.course.event.at(self.steps), self.course.competing
        stays = 1 - h1
        if competing.acts(self.steps):
            stays -= competing.at(self.steps)
        if not (stays < 0).any():
            return h1, stays, None
        cap = np.maximum(1 - stays, 1.0)
        return h1 / cap, np.maximum(stays, 0.0), cap

    @cached_property
    def kept(self) -> Array:
        """1 - c."""
        return np.maximum(1 - self.course.censoring.at(self.steps), TINY)

    @cached_property
    def uncensored(self) -> Array:
        """G, with one more row for the time after the tile."""
        g = np.empty((len(self.steps) + 1, *self.before.uncensored.shape))
        g[0] = self.before.uncensored
        for k, kept in enumerate(self.kept):
            np.multiply(g[k], kept, out=g[k + 1])
        return g

    @cached_property
    def weight(self) -> Array:
        """V."""
        v = self.course.inverse / np.maximum(self.uncensored[:-1], max(self.course.floor, TINY))
        if self.course.place[0] < self.steps[-1]:
            v *= (self.steps[:, None] <= self.course.place)[:, None]
        return v

    @cached_property
    def endings(self) -> tuple[Array, Array]:
        """The time within the tile, and the row, of each event."""
        place = self.course.place
        rows = np.flatnonzero((self.course.causes != CENSORED) & (place >= self.steps[0]) & (place <= self.steps[-1]))
        return np.searchsorted(self.steps, place[rows]), rows

    @cached_property
    def modelled(self) -> Array:
        """B, with one more row for D after the tile."""
        b = np.empty((len(self.steps) + 1, *self.before.mass.shape))
        b[0], stays = self.before.mass, self.hazards[1]
        if not self.is_followed:
            for k, stay in enumerate(stays):
                np.multiply(b[k], stay, out=b[k + 1])
            return b
        (times, rows), b[1:] = self.endings, self.weight
        b[times + 1, :, rows] = 0.0
        b[:-1] -= self.weight
        for k, stay in enumerate(stays):
            b[k + 1] += b[k] * stay
        return b

    @property
    def after(self) -> State:
        """Without outcome models, B counts for nothing."""
        mass = self.modelled[-1].copy() if self.course.event.jumps.any() else self.before.mass
        return State(mass, np.maximum(self.uncensored[-1], TINY) if self.is_followed else self.before.uncensored)


class Totals(NamedTuple):
    """Weighted sums over the subjects at each time, (R, K)."""

    at_risk: Array  # of V, where anybody has an event
    events: Array  # of V N1
    competing: Array  # of V (N - N1)
    predicted: Array  # of B h1


def totals(course: Course) -> Totals:
    """They are NaN from the time at which a subject is followed who has no chance of that."""
    at_risk, events, competing, predicted = sums = np.zeros((4, *course.event.jumps.shape[::-1]))
    for _, block, steps in course.blocks():
        state = block.start
        for run in block.tiles(steps, np.empty(0)):
            tile = Tile(block, run, state)
            if block.event.acts(run):
                predicted[run] += np.vecdot(tile.modelled[:-1] * tile.hazards[0], block.weights)
            if tile.is_followed:
                at_risk[run] += np.vecdot(tile.weight, block.weights)
                times, rows = tile.endings
                ended, is_event = tile.weight[times, :, rows] * block.weights.T[rows], block.causes[rows] == EVENT
                np.add.at(events, run[times[is_event]], ended[is_event])
                np.add.at(competing, run[times[~is_event]], ended[~is_event])
            state = tile.after
    sums[:, np.logical_or.accumulate(at_risk > TINY**-0.5)] = np.nan
    return Totals(*sums.mT)


def under_curve(course: Course, event: Array, competing: Array) -> Course:
    """The arm's members, all with the same hazards (R, K)."""
    alike = np.ones(course.weights.shape)
    return replace(course, event=OnGrid(event, alike), competing=OnGrid(competing, alike))
