"""From a target over treatment regimes to the instruments of each visit, without listing the regimes.

The target's equations are sum over regimes a of q(a) x(a) {Y_a - h(a)}. The instrument at a visit is q(a) x(a) summed
over all later treatments (Bang and Robins, 2005, section 4). It depends on the past only through a small state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Outcome, RegimeMixture, TargetDesign


class World(NamedTuple):
    """All that a target model can tell about a regime."""

    cumulative: int
    named: tuple[int, ...]  # the treatments that its formula names


class State(NamedTuple):
    world: World
    last: int


def always_and_never(outcome: Array, treatments: Sequence[Array]) -> Outcome:
    """Column 0 is never treated, and column 1 always. A treatment is -1 once the subject is lost."""
    following, target_designs = np.ones((len(outcome), 2)), []
    for taken in treatments:
        counterfactuals = [following * (taken >= 0)[:, None] * np.eye(2)[level] for level in (0, 1)]
        following = following * (taken[:, None] == [0, 1])
        target_designs.append(TargetDesign(following, counterfactuals))
    mixtures = [RegimeMixture([list(unit)] * len(treatments), np.diag(unit)) for unit in np.eye(2)]
    return Outcome(outcome, target_designs, following, mixtures=mixtures)


@dataclass(frozen=True)
class Regimes:
    """The weights q: a Markov chain with the sample's own frequencies of treatment, given the treatment before."""

    chances: Array  # (visits, previous treatment, treatment)
    states: list[list[State]]  # before each visit, and after the last
    moves: list[Array]  # (state, treatment) -> the next state's number

    @classmethod
    def of(cls, treatments: Sequence[Array], weights: Array, cumulative: bool, named: set[int]) -> "Regimes":
        chances, states, moves = [], [[State(World(0, ()), 0)]], []
        for visit, taken in enumerate(treatments):
            previous = treatments[visit - 1] if visit else np.zeros_like(taken)
            counts = np.bincount((2 * previous + taken)[taken >= 0], weights[taken >= 0], 4).reshape(2, 2)
            counts[counts.sum(axis=1) == 0] = counts.sum(axis=0)
            chances.append(counts / counts.sum(axis=1, keepdims=True))
            reached = [
                [
                    State(World(world.cumulative + a * cumulative, world.named + (a,) * (visit in named)), a)
                    for a in (0, 1)
                ]
                for world, _ in states[-1]
            ]
            number = {state: index for index, state in enumerate(sorted({state for pair in reached for state in pair}))}
            states.append(list(number))
            moves.append(np.array([[number[state] for state in pair] for pair in reached]))
        return cls(np.array(chances), states, moves)

    def _chances(self, visit: int) -> Array:
        """(state, treatment)."""
        return self.chances[visit, [state.last for state in self.states[visit]]]

    def outlook(self) -> tuple[list[World], list[Array]]:
        """The worlds of some weight and, before each visit and after the last, each state's chance of each."""
        worlds = sorted({state.world for state in self.states[-1]})
        outlook = [np.array([[state.world == world for world in worlds] for state in self.states[-1]], dtype=float)]
        for visit in reversed(range(len(self.moves))):
            outlook.insert(0, np.einsum("sa,saw->sw", self._chances(visit), outlook[0][self.moves[visit]]))
        possible = outlook[0][0] > 0
        return [world for world, kept in zip(worlds, possible, strict=True) if kept], [
            each[:, possible] for each in outlook
        ]

    def outcome(
        self, outcome: Array, treatments: Sequence[Array], designs: Sequence[Array]
    ) -> tuple[Outcome, list[Array]]:
        """`designs` holds x (n, p) in each world. Also returns q of each subject's history before each visit."""
        outlook, (parts, signs) = self.outlook()[1], _one_signed(np.array(designs))
        typical, subjects = np.abs(parts).mean(axis=1), np.arange(len(outcome))
        state, history = np.zeros(len(outcome), dtype=int), [np.ones(len(outcome))]
        target_designs, shares = [], []
        for visit, taken in enumerate(treatments):
            chances, moves = self._chances(visit)[state].T[:, :, None], self.moves[visit][state].T
            ahead = outlook[visit + 1][moves]
            counterfactuals = chances * np.einsum("anw,wnp->anp", ahead, parts)
            # Where a column is zero, a row's shares are free. The other rows' shares keep the regressions simple.
            shares.append(_shares(counterfactuals, _shares(chances * (ahead @ typical), chances)))
            counterfactuals = counterfactuals * (history[-1] * (taken >= 0))[:, None]
            target_designs.append(TargetDesign(counterfactuals[taken, subjects], list(counterfactuals)))
            state = moves[taken, subjects]
            history.append(history[-1] * chances[taken, subjects, 0] * (taken >= 0))
        design = np.einsum("nw,wnp->np", outlook[-1][state], np.array(designs)) * (treatments[-1] >= 0)[:, None]
        return Outcome(outcome, target_designs, design, history[-1], _mixtures(np.array(shares), signs)), history[:-1]


def _one_signed(designs: Array) -> tuple[Array, Array]:
    """Split any column whose sign depends on the regime in two, so that every prediction is a weighted average.

    Returns the parts (worlds, n, p'), and the matrix (p', p) that adds them up again.
    """
    mixed = np.flatnonzero(((designs > 0).any(axis=0) & (designs < 0).any(axis=0)).any(axis=0))
    negative = np.minimum(designs[:, :, mixed], 0)
    designs[:, :, mixed] -= negative
    identity = np.eye(designs.shape[2])
    return np.concatenate([designs, negative], axis=2), np.vstack([identity, identity[mixed]])


def _shares(counterfactuals: Array, otherwise: Array) -> Array:
    whole = counterfactuals.sum(axis=0)
    return np.where(whole != 0, counterfactuals / np.where(whole != 0, whole, 1.0), otherwise)


def _mixtures(shares: Array, signs: Array) -> list[RegimeMixture]:
    """Columns with the same shares (visits, options, n, p') take one route, and so need one set of regressions."""
    mixtures, left = [], list(range(len(signs)))
    while left:
        own = shares[..., left[0]]
        alike = [column for column in left if np.allclose(shares[1:, ..., column], own[1:], rtol=0, atol=1e-12)]
        mixtures.append(
            RegimeMixture([list(each) for each in own], signs * np.isin(np.arange(len(signs)), alike)[:, None])
        )
        left = [column for column in left if column not in alike]
    return mixtures
