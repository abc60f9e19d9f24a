"""The derivatives of J sums of payoffs, by one pass backwards through the tiles of `recursion.py`.

An event of interest at time k pays f_k. Q_k is the payoff expected by a subject still free of events after it:

    Q_K = 0,    Q_(k-1) = h1_k f_k + (1 - h_k) Q_k,    e_k = N1_k f_k + (1 - N_k) Q_k - Q_(k-1)

A subject's summand is phi = Q_0 + sum_k V_k e_k, and

    dphi/dh1_k = B_k (f_k - Q_k),    dphi/dh2_k = -B_k Q_k,    dphi/dc_l = sum over k > l of V_k e_k / (1 - c_l)

Within a tile, every Q is a mixture of three: that of the payoff 1, that of the payoff t, and that of outlasting the
tile. So the work for each subject and time does not grow with J.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drflow.designs.shared.follow_up import EVENT
from drflow.designs.survival.recursion import Course, OnGrid, Tile
from drflow.inference.solvers import Array


@dataclass(frozen=True)
class Payoffs:
    """Payoff j is level[j] + slope[j] t at the first reach[j] of the K times, and 0 later. `reach` never falls."""

    times: Array
    reach: Array
    level: Array
    slope: Array


class Derivatives(NamedTuple):
    """Of sum_i w_i phi_i, for each payoff: by a subject's values (J, n), and by jumps (J, K)."""

    expected: Array  # Q_0
    residual: Array  # sum_k V_k e_k
    event: OnGrid
    competing: OnGrid
    censoring: OnGrid


@dataclass(frozen=True)
class _Mixture:
    """From a tile's three payoffs to those of the J that reach it."""

    coefficients: Array  # (J, 2): the level and the slope
    expected: Array  # (J, n): Q at the tile's end

    def of(self, three: Array) -> Array:
        return self.coefficients @ three[:2] + self.expected * three[2]

    def by_time(self, three: Array, weights: Array) -> Array:
        """The weighted totals (J, times) over the subjects, of (times, 3, n)."""
        return self.coefficients @ (three[:, :2] @ weights).T + (self.expected * weights) @ three[:, 2].T


def derivatives(course: Course, payoffs: Payoffs, emphasis: Array | None = None) -> Derivatives:
    """For one replicate.

    With `emphasis` (K,), the hazards h are fixed, and each V_k is multiplied by it. Only the residual and the
    derivatives by the censoring hazard are then found.
    """
    size, count = len(course.place), len(payoffs.reach)

    def zeros(rows: int) -> Derivatives:
        hazards = (OnGrid(np.zeros((count, len(payoffs.times))), np.zeros((count, rows))) for _ in range(3))
        return Derivatives(np.zeros((count, rows)), np.zeros((count, rows)), *hazards)

    whole = zeros(size)
    for rows, block, steps in course.blocks():
        if emphasis is not None and block.place[-1] < 0:
            continue
        runs, states, part = block.tiles(steps, payoffs.reach), [block.start], zeros(len(rows))
        for run in runs[:-1]:
            states.append(Tile(block, run, states[-1]).after)
        later = np.zeros((count, len(rows)))
        for run, state in zip(runs[::-1], states[::-1], strict=False):
            _step_back(Tile(block, run, state), payoffs, emphasis, part, later)
        whole.expected[:, rows], whole.residual[:, rows] = part.expected, part.residual
        for total, piece in zip(whole[2:], part[2:], strict=True):
            total.jumps[:] += piece.jumps
            total.relative[:, rows] = piece.relative * block.weights
    return whole


def _step_back(tile: Tile, payoffs: Payoffs, emphasis: Array | None, found: Derivatives, later: Array) -> None:
    """Take Q, and the sums over later times, from the tile's end to its start.

    `later` is the sum of the V e that censoring can still change.
    """
    course, steps = tile.course, tile.steps
    reached = slice(int(np.searchsorted(payoffs.reach, steps[0], side="right")), None)
    mixture = _Mixture(np.column_stack([payoffs.level, payoffs.slope])[reached], found.expected[reached])
    h1, stays, _ = tile.hazards
    f = np.column_stack([np.ones(len(steps)), payoffs.times[steps], np.zeros(len(steps))])[:, :, None]
    q = np.empty((len(steps) + 1, 3, h1.shape[-1]))
    np.multiply(h1, f, out=q[:-1])
    q[-1] = [[0.0], [0.0], [1.0]]
    for k in reversed(range(len(steps))):
        q[k] += stays[k] * q[k + 1]

    def add(target: OnGrid, hazard: OnGrid, by_hazard: Array) -> None:
        target.jumps[reached, steps] += mixture.by_time(by_hazard, (course.weights * hazard.relative)[0])
        target.relative[reached] += mixture.of(np.tensordot(hazard.jumps[0, steps], by_hazard, 1))

    if emphasis is None and tile.is_modelled:
        by_h1, by_h2 = _by_hazards(tile, f, q[1:])
        add(found.event, course.event, by_h1)
        if by_h2 is not None:
            add(found.competing, course.competing, by_h2)
    if tile.is_followed:
        (times, rows), ve = tile.endings, q[1:] - q[:-1]
        ve[times, :, rows] = (course.causes[rows] == EVENT)[:, None] * f[times, :, 0] - q[times, :, rows]
        ve *= tile.weight if emphasis is None else tile.weight * emphasis[steps, None, None]
        found.residual[reached] += mixture.of(ve.sum(axis=0))
        if course.floor:
            ve *= tile.uncensored[:-1] > course.floor
        for k in reversed(range(len(steps) - 1)):
            ve[k] += ve[k + 1]
        if course.censoring.acts(steps):
            (jumps, relative), inverse = course.censoring, 1 / tile.kept
            found.censoring.jumps[reached, steps] += (later[reached] * course.weights * relative) @ inverse[:, 0].T
            found.censoring.relative[reached] += later[reached] * (jumps[0, steps] @ inverse[:, 0])
            within = np.zeros_like(ve)
            np.multiply(ve[1:], inverse[:-1], out=within[:-1])
            add(found.censoring, course.censoring, within)
        later[reached] += mixture.of(ve[0])
    found.expected[reached] = mixture.of(q[0])


def _by_hazards(tile: Tile, f: Array, q: Array) -> tuple[Array, Array | None]:
    """dphi/dh1, and dphi/dh2 if it is needed."""
    b, (h1, _, cap), competes = tile.modelled[:-1], tile.hazards, tile.course.competing.acts(tile.steps)
    if cap is None:
        return b * (f - q), -b * q if competes else None
    # Where the hazards were divided by their sum, only the event's share of it matters.
    capped = cap > 1
    return b * np.where(capped, f * (1 - h1) / cap, f - q), b * np.where(capped, -f * h1 / cap, -q)
