"""Weighted Cox regression with Breslow's ties, a batch at a time. It needs only sums by time, never rows by times."""

from dataclasses import dataclass, replace
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, concatenate, implicit, is_traced, stop_gradient
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.newton import minimise

# A predictor beyond this would overflow in a product of two relative hazards.
LARGEST_PREDICTOR = 300.0


@dataclass(frozen=True)
class RiskSets:
    """The K distinct times of the events, and for each of n rows at how many of them, from the first, it is at risk."""

    times: Array
    reach: Array
    events: Array  # a mask. Such a row's event is at the last time that it reaches

    @classmethod
    def of(cls, times: Array, events: Array, left_first: Array | None = None) -> "RiskSets":
        """The rows `left_first` are no longer at risk at their own time."""
        distinct = np.unique(times[events])
        reach = np.searchsorted(distinct, times, side="right")
        if left_first is not None:
            reach[left_first] = np.searchsorted(distinct, times[left_first])
        return cls(distinct, reach, events)

    def at_risk(self, values: Array) -> Array:
        """The totals (R, K) of values (R, n) over each risk set."""
        by_reach = _totals(values, self.reach, len(self.times) + 1)
        return anp.cumsum(by_reach[:, :0:-1], axis=1)[:, ::-1]

    def of_events(self, values: Array) -> Array:
        """Their totals (R, K) over the events at each time."""
        return _totals(values, self.reach * self.events, len(self.times) + 1)[:, 1:]

    def while_at_risk(self, values: Array) -> Array:
        """For each row, the total (R, n) of values (R, K) over the times at which it is at risk."""
        return anp.cumsum(concatenate([np.zeros((len(values), 1)), values]), axis=1)[:, self.reach]

    def jumps(self, weights: Array, relative: Array | float = 1.0) -> Array:
        """Breslow's baseline hazard (R, K): the events over the total relative hazard at risk; 0 without events."""
        events, s0 = self.of_events(weights), self.at_risk(weights * relative)
        return events / (s0 + (stop_gradient(s0) == 0))


@primitive
def _totals(values: Array, groups: Array, size: int) -> Array:
    return np.array([np.bincount(groups, row, size) for row in values])


defvjp(_totals, lambda _, values, groups, size: lambda g: g[:, groups])


def relative_hazard(predictor: Array) -> Array:
    return np.exp(clip(predictor, -LARGEST_PREDICTOR, LARGEST_PREDICTOR))


@dataclass(frozen=True)
class Cox:
    """The problem of maximising sum_i w_i event_i (eta_i - log S0(t_i)), for each replicate.

    The predictor is eta = basis beta, and S0(t) is the total of w exp(eta) over those at risk. The basis is centred,
    and has no intercept. Weights may be negative, but a replicate in which S0 is not positive at an event has no
    solution.
    """

    basis: Basis
    risk_sets: RiskSets
    weights: Array  # (R, n)

    def solve(self, start: Array | None = None, *, known: bool = False) -> Array:
        """Coefficients (R, k), which carry derivatives if the weights do.

        `start` guesses them; with `known` it is the solution. Directions that a replicate does not identify stay there.
        """
        coefficients = np.zeros((len(self.weights), self.basis.size))
        if not self.basis.size:
            return coefficients
        objective = _Objective(replace(self, weights=stop_gradient(self.weights)))
        if start is not None:
            coefficients[:] = start
        if not known:
            coefficients = minimise(objective, coefficients)
            # A guess from a separated fit can be too far out to come back from.
            if start is not None and len(failed := np.flatnonzero(np.isnan(coefficients.sum(axis=1)))):
                coefficients[failed] = 0.0
                coefficients = minimise(objective, coefficients, failed)
        if not is_traced(self.weights):
            return coefficients
        information = objective.derivatives(coefficients, np.arange(len(coefficients)))[1]
        return implicit(coefficients, self.score(coefficients) / objective.mass[:, None], information)

    def relative(self, coefficients: Array) -> Array:
        return relative_hazard(coefficients @ self.basis.columns.T)

    def jumps(self, coefficients: Array) -> Array:
        return self.risk_sets.jumps(self.weights, self.relative(coefficients))

    def score(self, coefficients: Array) -> Array:
        """The estimating equations: the columns times each row's event less its fitted cumulative hazard."""
        fitted = self.relative(coefficients) * self.risk_sets.while_at_risk(self.jumps(coefficients))
        return (self.weights * (self.risk_sets.events - fitted)) @ self.basis.columns


@dataclass
class _Objective:
    """A `Cox` as Newton's method sees it: minus the log partial likelihood, for each event."""

    cox: Cox
    safe_reach: float = 0.25

    @cached_property
    def mass(self) -> Array:
        events = np.abs(self.cox.weights) @ self.cox.risk_sets.events
        return np.where(events > 0, events, 1.0)

    def _sums(self, coefficients: Array, active: Array) -> tuple[Array, Array, Array]:
        """Each row's w exp(eta); and at each time the events and S0, which is 1 where there are none."""
        weights, sets = self.cox.weights[active], self.cox.risk_sets
        predictor = coefficients @ self.cox.basis.columns.T
        shares, events = weights * relative_hazard(predictor), sets.of_events(weights)
        s0 = np.where(events == 0, 1.0, sets.at_risk(shares))
        overflows = (np.abs(predictor * (weights != 0)) > LARGEST_PREDICTOR).any(axis=1, keepdims=True)
        return shares, events, np.where((s0 > 0) & ~overflows, s0, np.nan)

    def value(self, coefficients: Array, active: Array) -> Array:
        _, events, s0 = self._sums(coefficients, active)
        total = (self.cox.weights[active] * self.cox.risk_sets.events) @ self.cox.basis.columns
        return (np.vecdot(events, np.log(s0)) - np.vecdot(total, coefficients)) / self.mass[active]

    def derivatives(self, coefficients: Array, active: Array) -> tuple[Array, Array]:
        basis, sets, mass = self.cox.basis, self.cox.risk_sets, self.mass[active, None]
        shares, events, s0 = self._sums(coefficients, active)
        fitted = shares * sets.while_at_risk(events / s0)
        means = np.stack([sets.at_risk(shares * column) / s0 for column in basis.columns.T], axis=1)
        information = basis.gram(fitted) - (means * events[:, None]) @ means.mT
        score = (self.cox.weights[active] * sets.events - fitted) @ basis.columns
        # The information is a difference, so where nothing is identified it is rounding noise of either sign.
        return score / mass, information / mass[..., None] + 1e-14 * np.eye(basis.size)

    def reach(self, step: Array, active: Array) -> Array:
        return (np.abs(step @ self.cox.basis.columns.T) * (self.cox.weights[active] != 0)).max(axis=1)
