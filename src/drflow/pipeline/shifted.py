"""An analysis of means with its missing outcomes shifted, as a design and problems that the usual stages estimate.

An arm's mean depends on its own delta alone. So one problem has a parameter for each arm and delta, and the terms of
any pair of deltas point into those.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from drflow.estimators.table import Estimator
from drflow.inference.estimation import Estimable, Estimand, Repeats
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stack
from drflow.inference.terms import Term
from drflow.models.sequential.problem import Problem
from drflow.models.sequential.shift import Shift

# A term, the delta of its arm, and that of the arm that it compares with.
Wanted = tuple[Term, float, float]
# The resamples whose fits are kept hold at most this many case weights between them.
MOST_KEPT = 300_000


@dataclass(frozen=True)
class Resamples:
    """The search for a tipping point meets the same resamples again and again. This keeps what no delta changes."""

    results: dict[Hashable, Array] = field(default_factory=dict)
    batches: dict[bytes, Batch] = field(default_factory=dict)

    def once(self, batch: Batch, what: Hashable, compute: Callable[[], Array]) -> Array:
        if batch.full_sample:
            return compute()
        if (key := (what, _digest(batch))) not in self.results:
            self.results[key] = compute()
        return self.results[key]

    def with_fits(self, batch: Batch) -> Batch:
        """The first batch that had these weights, if there was room for it."""
        if batch.full_sample:
            return batch
        if batch.weights.size + sum(kept.weights.size for kept in self.batches.values()) <= MOST_KEPT:
            return self.batches.setdefault(_digest(batch), batch)
        return self.batches.get(_digest(batch), batch)


def _digest(batch: Batch) -> bytes:
    return batch.remember("digest", lambda: hashlib.sha256(batch.weights.tobytes()).digest())


@dataclass(frozen=True)
class Shiftable:
    """One visit's problem, under each split into folds."""

    shifts: Sequence[Shift]
    resamples: Resamples = field(default_factory=Resamples)

    @classmethod
    def of(cls, problem: Any, randomized: bool) -> "Shiftable":
        splits: Sequence[Problem] = problem.problems if isinstance(problem, Repeats) else [problem]  # type: ignore[assignment]
        return cls([Shift(split, randomized) for split in splits])

    @property
    def estimand(self) -> Estimand:
        return self.shifts[0].problem.estimand

    def at(self, wanted: Sequence[Wanted]) -> tuple[Estimable, list[int]]:
        """The problem, and the place of each wanted term among its terms."""
        means: dict[tuple[int, float], int] = {}
        terms: dict[Term, int] = {}
        places = []
        for term, delta, other in wanted:
            index = means.setdefault((term.index, delta), len(means))
            reference = means.setdefault((term.reference, other), len(means)) if len(term.arms) == 2 else index
            places.append(terms.setdefault(replace(term, index=index, reference=reference), len(terms)))
        estimand = replace(self.estimand, terms=list(terms))
        splits = [Shifted(estimand, shift, list(means), self.resamples) for shift in self.shifts]
        return splits[0] if len(splits) == 1 else Repeats(splits), places


@dataclass(frozen=True)
class Shifted:
    estimand: Estimand
    shift: Shift
    means: Sequence[tuple[int, float]]  # the arm and the delta of each parameter
    resamples: Resamples


class ShiftedEstimator(Estimator):
    @property
    def function(self) -> Callable[..., Any]:
        return partial(_shifted, super().function)


def _shifted(estimator: Callable[[Batch, Problem], Array], batch: Batch, problem: Shifted) -> Array:
    shift, deltas, resamples = problem.shift, {delta for _, delta in problem.means} - {0.0}, problem.resamples
    at_random = resamples.once(batch, (estimator, id(shift)), lambda: estimator(batch, shift.problem))
    if shift.family == "gaussian":
        share = resamples.once(batch, id(shift), lambda: shift.of_means(batch, 1.0))
        moves = {delta: delta * share for delta in deltas}
    else:
        with_fits = resamples.with_fits(batch)
        moves = {delta: batch.remember((id(shift), delta), shift.of_means, with_fits, delta) for delta in deltas}
    return stack([at_random[:, arm] + (moves[delta][:, arm] if delta else 0.0) for arm, delta in problem.means])
