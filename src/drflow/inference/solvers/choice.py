"""Maximum likelihood for a choice among alternatives: the multinomial and the conditional logit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, implicit, is_traced, stack, stop_gradient
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.linalg import block_diagonal, combine, inverse_root, project
from drflow.inference.solvers.newton import minimise

# The numbers in a block of rows, from which the information is summed.
_BLOCK = 500_000


class Extra(NamedTuple):
    """One alternative's extra columns, without those that are zero: with many arms, that is nearly all of them."""

    used: Array  # their places among the e
    values: Array  # (R, used, n)

    @classmethod
    def of(cls, columns: Array) -> "Extra":
        used = np.flatnonzero(columns.any(axis=(0, 2)))
        return cls(used, columns if len(used) == columns.shape[1] else columns[:, used])


@dataclass(frozen=True)
class Choice:
    """Row i takes alternative g with probability proportional to exp(utility).

    utility = offset + sum_s statistics[g, s] basis_i'alpha_s + extra[g]'delta. One delta serves all alternatives.
    The alternatives may be quadrature nodes, so the one taken has its own statistics and extra columns.
    """

    basis: Basis
    statistics: Array  # (G, S)
    statistics_taken: Array  # (S, n)
    weights: Array  # (R, n)
    offset: Array | None = None  # (R, G, n)
    extra: Sequence[Extra] = ()  # for each alternative
    extra_taken: Array | None = None  # (R, e, n)

    @property
    def shared_size(self) -> int:
        return self.statistics.shape[1] * self.basis.size

    @property
    def extra_size(self) -> int:
        return 0 if self.extra_taken is None else self.extra_taken.shape[1]

    def solve(self, start: Array | None = None, *, known: bool = False) -> Array:
        """Coefficients (R, S k + e), as `Glm.solve` gives them. Only the weights may carry derivatives."""
        everyone = np.arange(len(self.weights))
        origin = np.zeros((len(everyone), self.shared_size + self.extra_size))
        objective = _Objective(self, origin)
        if start is not None:
            origin[:] = start
        coefficients = origin if known else minimise(objective, origin)
        if is_traced(self.weights):
            information = objective.derivatives(coefficients, everyone)[1]
            score = self.score(self.probabilities(objective.to_original(coefficients))) / objective.mass[:, None]
            coefficients = implicit(coefficients, project(objective.change.mT, score), information)
        return objective.to_original(coefficients)

    def utilities(self, coefficients: Array) -> tuple[Array, Array]:
        """Of every alternative (R, G, n) and of the one taken (R, n), both without the offset."""
        linear, taken = self._utility(coefficients, self.statistics_taken, self.extra_taken)
        every = self.statistics @ linear
        if self.extra_taken is not None:
            delta = coefficients[:, self.shared_size :]
            every = every + stack([combine(delta[:, used], values) for used, values in self.extra])
        return every, taken

    def _utility(self, coefficients: Array, statistics: Array, extra: Array | None) -> tuple[Array, Array]:
        """Each basis_i'alpha_s (R, S, n), and the utility (R, n) of these statistics and extra columns."""
        alpha = coefficients[:, : self.shared_size].reshape(len(coefficients), -1, self.basis.size)
        linear = alpha @ self.basis.columns.T
        utility = (linear * statistics).sum(axis=1)
        return linear, utility if extra is None else utility + combine(coefficients[:, self.shared_size :], extra)

    def log_ratio(self, coefficients: Array) -> Array:
        """The log likelihood (R, n) of the alternative taken, less its offset."""
        every, taken = self.utilities(fixed := stop_gradient(coefficients))
        top, mass = self._exponentials(every)
        total = mass.sum(axis=1, keepdims=True)
        ratio = taken - top[:, 0] - np.log(total[:, 0])
        if not is_traced(coefficients):
            return ratio
        # Its derivative is each row's score, which saves tracing every alternative.
        residual, extra = self._residuals(mass / total)
        return ratio + self._utility(coefficients - fixed, residual, extra)[1]

    def probabilities(self, coefficients: Array) -> Array:
        mass = self._exponentials(self.utilities(coefficients)[0])[1]
        return mass / mass.sum(axis=1, keepdims=True)

    def _exponentials(self, utility: Array) -> tuple[Array, Array]:
        utility = utility if self.offset is None else utility + self.offset
        top = stop_gradient(utility).max(axis=1, keepdims=True)
        return top, np.exp(utility - top)

    def score(self, probabilities: Array) -> Array:
        residual, extra = self._residuals(probabilities)
        shared = ((self.weights[:, None, :] * residual) @ self.basis.columns).reshape(len(probabilities), -1)
        return shared if extra is None else concatenate([shared, project(extra, self.weights)])

    def _residuals(self, probabilities: Array) -> tuple[Array, Array | None]:
        """The statistics (R, S, n) and the extra columns (R, e, n) of the alternative taken, less their means."""
        extra = None if self.extra_taken is None else self.extra_taken - self._expected(probabilities)
        return self.statistics_taken - self.statistics.T @ probabilities, extra

    def _expected(self, probabilities: Array, rows: slice = slice(None)) -> Array:
        expected = np.zeros((len(probabilities), self.extra_size, probabilities.shape[2]))
        for g, (used, values) in enumerate(self.extra):
            expected[:, used] += values[..., rows] * probabilities[:, g, None]
        return expected

    def information(self, probabilities: Array) -> Array:
        size = max(
            _BLOCK // (len(probabilities) * self.statistics.shape[1] * (len(self.statistics) + self.extra_size)), 256
        )
        blocks = (slice(start, start + size) for start in range(0, probabilities.shape[2], size))
        return reduce(np.add, (self._information(probabilities[..., rows], rows) for rows in blocks))

    def _information(self, probabilities: Array, rows: slice) -> Array:
        basis = self.basis if probabilities.shape[2] == len(self.basis.columns) else Basis(self.basis.columns[rows])
        centred = self.statistics.T[None, :, :, None] - (self.statistics.T @ probabilities)[:, :, None, :]
        mass = probabilities * self.weights[:, None, rows]
        weighted = centred * mass[:, None]
        replicates, count = centred.shape[:2]
        first, second = np.triu_indices(count)
        covariance = np.einsum("rsgn,rtgn->rstn", weighted, centred)[:, first, second]
        grams = np.empty((replicates, count, count, basis.size, basis.size))
        pairs = basis.gram(covariance.reshape(-1, mass.shape[2])).reshape(replicates, -1, basis.size, basis.size)
        grams[:, first, second] = grams[:, second, first] = pairs
        shared = grams.swapaxes(2, 3).reshape(replicates, self.shared_size, self.shared_size)
        if not self.extra:
            return shared
        expected = self._expected(probabilities, rows)
        corner = -(expected * self.weights[:, None, rows]) @ expected.mT
        by_row = np.zeros((replicates, self.extra_size, count, mass.shape[2]))
        for g, (used, values) in enumerate(self.extra):
            x = values[..., rows]
            corner[:, used[:, None], used] += (x * mass[:, g, None]) @ x.mT
            by_row[:, used] += x[:, :, None] * weighted[:, None, :, g]
        cross = (by_row.reshape(-1, mass.shape[2]) @ basis.columns).reshape(replicates, self.extra_size, -1)
        return np.block([[shared, cross.mT], [cross, corner]])

    def select(self, active: Array) -> "Choice":
        weights = stop_gradient(self.weights)
        some = slice(None) if len(active) == len(weights) else active
        offset, taken = (None if array is None else array[some] for array in (self.offset, self.extra_taken))
        extra = [Extra(used, values[some]) for used, values in self.extra]
        return Choice(self.basis, self.statistics, self.statistics_taken, weights[some], offset, extra, taken)


class _Objective:
    """The mean negative log likelihood. Extra columns may be collinear, so then the coefficients are whitened."""

    safe_reach = 0.5

    def __init__(self, choice: Choice, origin: Array) -> None:
        self.choice = choice
        self.mass = stop_gradient(choice.weights).sum(axis=1)
        self.change = np.broadcast_to(np.eye(origin.shape[1]), (len(origin), origin.shape[1], origin.shape[1]))
        if choice.extra:
            information = self.derivatives(origin, np.arange(len(origin)))[1]
            shared = choice.shared_size
            # Measured against the column's own size, so that one which never varies is not blown up.
            squares = np.zeros((len(origin), choice.extra_size))
            for used, values in choice.extra:
                squares[:, used] += project(values**2, stop_gradient(choice.weights))
            size = np.sqrt(squares / len(choice.extra) / self.mass[:, None])
            length = np.sqrt(np.diagonal(information, axis1=1, axis2=2)[:, shared:]) + 1e-3 * size
            # The shared columns are whitened whole, so that their basis has no say in which directions are kept.
            extra = np.eye(length.shape[1]) / np.where(length > 0, length, 1.0)[:, None, :]
            scale = block_diagonal([inverse_root(information[:, :shared, :shared]), extra])
            # Below this, rounding error would have one.
            self.change = scale @ inverse_root(scale.mT @ information @ scale, smallest=1e-9)

    def to_original(self, coefficients: Array) -> Array:
        return project(self.change, coefficients)

    def value(self, coefficients: Array, active: Array) -> Array:
        choice = self.choice.select(active)
        log_ratio = choice.log_ratio(project(self.change[active], coefficients))
        return -(choice.weights * log_ratio).sum(axis=1) / self.mass[active]

    def derivatives(self, coefficients: Array, active: Array) -> tuple[Array, Array]:
        choice, change, mass = self.choice.select(active), self.change[active], self.mass[active, None]
        probabilities = choice.probabilities(project(change, coefficients))
        score = project(change.mT, choice.score(probabilities))
        return score / mass, change.mT @ choice.information(probabilities) @ change / mass[..., None]

    def reach(self, step: Array, active: Array) -> Array:
        choice = self.choice.select(active)
        every = choice.utilities(project(self.change[active], step))[0]
        return (np.abs(every).max(axis=1) * (choice.weights > 0)).max(axis=1)
