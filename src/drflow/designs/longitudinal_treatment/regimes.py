"""From a target over treatment regimes to its design at each visit, without listing the regimes.

The target's equations are the sum over regimes a of q(a) x(a) {Y_a - h(a)}, where q weights the regimes. The design at
a visit is q(a) x(a) summed over all later treatments (Bang and Robins, 2005, section 4). It depends on the past only
through a small state.

For example, take two visits and the model `cumulative`, so that x(a) = (1, a1 + a2). Let half be treated at first, and
80% keep their treatment. The four regimes have three summaries, 0, 1 and 2, with weights 0.4, 0.2 and 0.4. For a
subject who is treated at first, the design at the second visit is

    0.5 * 0.2 * (1, 1) = (0.1, 0.1) if untreated then, and 0.5 * 0.8 * (1, 2) = (0.4, 0.8) if treated.

At the first visit it is their sum, (0.5, 0.9). So the second visit hands back its two predictions mixed 1 : 4 for the
intercept and 1 : 8 for the slope, and each of these mixtures has its own sequential regressions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Outcome, RegimeMixture, TargetDesign


class Summary(NamedTuple):
    """A regime's summary measures: all that a target model can tell about it."""

    cumulative: int
    named: tuple[int, ...]  # the treatments that its formula names


class State(NamedTuple):
    summary: Summary  # of the treatments so far
    last: int


@dataclass(frozen=True)
class Regimes:
    """The weights q: a Markov chain with the sample's own frequencies of treatment, given the treatment before."""

    probabilities: list[Array]  # at each visit, (state, treatment)
    moves: list[Array]  # at each visit, (state, treatment) -> the next state's number
    summaries: list[Summary]  # those of some weight
    # Before each visit, and after the last, (state, summary): the probability of ending with that summary.
    endings: list[Array]

    @classmethod
    def of(cls, treatments: Sequence[Array], weights: Array, cumulative: bool, named: set[int]) -> "Regimes":
        states, probabilities, moves = [State(Summary(0, ()), 0)], [], []
        for visit, taken in enumerate(treatments):
            previous = treatments[visit - 1] if visit else np.zeros_like(taken)
            probabilities.append(_transitions(previous, taken, weights)[[state.last for state in states]])
            reached = [
                State(Summary(past.cumulative + a * cumulative, past.named + (a,) * (visit in named)), a)
                for past, _ in states
                for a in (0, 1)
            ]
            states = sorted(set(reached))
            number = {state: index for index, state in enumerate(states)}
            moves.append(np.reshape([number[state] for state in reached], (-1, 2)))
        summaries = sorted({state.summary for state in states})
        endings = [np.array([[state.summary == summary for summary in summaries] for state in states], dtype=float)]
        for probability, move in zip(probabilities[::-1], moves[::-1], strict=True):
            # P(summary | state) is the sum over treatments of P(treatment | state) P(summary | next state).
            endings.insert(0, (probability[:, :, None] * endings[0][move]).sum(axis=1))
        possible = endings[0][0] > 0
        return cls(probabilities, moves, list(compress(summaries, possible)), [table[:, possible] for table in endings])

    @property
    def weights(self) -> Array:
        """q, summed over the regimes that have each summary."""
        return self.endings[0][0]

    def outcome(
        self, outcome: Array, treatments: Sequence[Array], designs: Sequence[Array]
    ) -> tuple[Outcome, list[Array]]:
        """`designs` holds x (n, p) for each summary. Also returns q of each subject's history before each visit."""
        parts, recombine = _one_signed(np.array(designs))
        typical, subjects = np.abs(parts).mean(axis=1), np.arange(len(outcome))
        state, q = np.zeros(len(outcome), dtype=int), [np.ones(len(outcome))]
        target_designs, shares = [], []
        for visit, taken in enumerate(treatments):
            # The first axis of these arrays is this visit's treatment, and the second is the subject.
            probability, next_state = self.probabilities[visit][state].T[:, :, None], self.moves[visit][state].T
            endings = self.endings[visit + 1][next_state]
            future = probability * _expected_design(endings, parts)
            # Where a column is zero, a row's shares are free. The other rows' shares keep the regressions simple.
            shares.append(_shares(future, otherwise=_shares(probability * (endings @ typical), otherwise=probability)))
            counterfactuals = future * (q[-1] * (taken >= 0))[:, None]
            target_designs.append(TargetDesign(counterfactuals[taken, subjects], list(counterfactuals)))
            state = next_state[taken, subjects]
            q.append(q[-1] * probability[taken, subjects, 0] * (taken >= 0))
        design = _expected_design(self.endings[-1][state], np.array(designs)) * (treatments[-1] >= 0)[:, None]
        return Outcome(outcome, target_designs, design, q[-1], _mixtures(np.array(shares), recombine)), q[:-1]


def _transitions(previous: Array, taken: Array, weights: Array) -> Array:
    """P(treatment | previous treatment), (2, 2). After a treatment that nobody had, the overall frequencies."""
    counts = np.bincount((2 * previous + taken)[taken >= 0], weights[taken >= 0], 4).reshape(2, 2)
    counts[counts.sum(axis=1) == 0] = counts.sum(axis=0)
    return counts / counts.sum(axis=1, keepdims=True)


def _expected_design(endings: Array, designs: Array) -> Array:
    """For each subject i, the sum over summaries s of P(i ends with s) x_i(s)."""
    return np.einsum("...is,sip->...ip", endings, designs)


def _one_signed(designs: Array) -> tuple[Array, Array]:
    """Split any column whose sign depends on the regime in two, so that every prediction is a weighted average.

    Returns the parts (summaries, n, p'), and the matrix (p', p) that adds them up again.
    """
    mixed = np.flatnonzero(((designs > 0).any(axis=0) & (designs < 0).any(axis=0)).any(axis=0))
    negative = np.minimum(designs[:, :, mixed], 0)
    designs[:, :, mixed] -= negative
    identity = np.eye(designs.shape[2])
    return np.concatenate([designs, negative], axis=2), np.vstack([identity, identity[mixed]])


def _shares(counterfactuals: Array, otherwise: Array) -> Array:
    whole = counterfactuals.sum(axis=0)
    return np.where(whole != 0, counterfactuals / np.where(whole != 0, whole, 1.0), otherwise)


def _mixtures(shares: Array, recombine: Array) -> list[RegimeMixture]:
    """Columns with the same shares (visits, treatments, n, p') form one mixture, and need one set of regressions."""
    mixtures, left = [], list(range(len(recombine)))
    while left:
        first = shares[..., left[0]]
        # The first visit hands no prediction back, so its shares may differ.
        alike = [column for column in left if np.allclose(shares[1:, ..., column], first[1:], rtol=0, atol=1e-12)]
        served = np.isin(np.arange(len(recombine)), alike)
        mixtures.append(RegimeMixture(list(map(list, first)), recombine * served[:, None]))
        left = [column for column in left if column not in alike]
    return mixtures
