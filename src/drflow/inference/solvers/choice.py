"""Maximum likelihood for a choice among alternatives: the multinomial and the conditional logit."""

from dataclasses import dataclass

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, implicit, is_traced, stop_gradient
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.linalg import block_diagonal, combine, inverse_root, project
from drflow.inference.solvers.newton import minimise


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
    extra: Array | None = None  # (R, e, G, n)
    extra_taken: Array | None = None  # (R, e, n)

    @property
    def shared_size(self) -> int:
        return self.statistics.shape[1] * self.basis.size

    def solve(self, start: Array | None = None, *, known: bool = False) -> Array:
        """Coefficients (R, S k + e), as `Glm.solve` gives them. Only the weights may carry derivatives."""
        everyone = np.arange(len(self.weights))
        origin = np.zeros((len(everyone), self.shared_size + (0 if self.extra is None else self.extra.shape[1])))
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
        alpha = coefficients[:, : self.shared_size].reshape(len(coefficients), -1, self.basis.size)
        linear = alpha @ self.basis.columns.T
        every, taken = self.statistics @ linear, (linear * self.statistics_taken).sum(axis=1)
        if self.extra is not None and self.extra_taken is not None:
            delta = coefficients[:, self.shared_size :]
            every = every + combine(delta, self.extra.reshape(*delta.shape, -1)).reshape(every.shape)
            taken = taken + combine(delta, self.extra_taken)
        return every, taken

    def log_ratio(self, coefficients: Array) -> Array:
        """The log likelihood (R, n) of the alternative taken, less its offset."""
        every, taken = self.utilities(coefficients)
        top, mass = self._exponentials(every)
        return taken - top[:, 0] - np.log(mass.sum(axis=1))

    def probabilities(self, coefficients: Array) -> Array:
        mass = self._exponentials(self.utilities(coefficients)[0])[1]
        return mass / mass.sum(axis=1, keepdims=True)

    def _exponentials(self, utility: Array) -> tuple[Array, Array]:
        utility = utility if self.offset is None else utility + self.offset
        top = stop_gradient(utility).max(axis=1, keepdims=True)
        return top, np.exp(utility - top)

    def score(self, probabilities: Array) -> Array:
        weights = self.weights[:, None, :]
        residual = weights * (self.statistics_taken - self.statistics.T @ probabilities)
        parts = [(residual @ self.basis.columns).reshape(len(probabilities), -1)]
        if self.extra is not None:
            expected = np.einsum("regn,rgn->ren", self.extra, probabilities)
            parts.append((weights * (self.extra_taken - expected)).sum(axis=2))
        return concatenate(parts)

    def information(self, probabilities: Array) -> Array:
        centred = self.statistics.T[None, :, :, None] - (self.statistics.T @ probabilities)[:, :, None, :]
        mass = probabilities * self.weights[:, None, :]
        covariance = np.einsum("rsgn,rtgn->rstn", centred * mass[:, None], centred)
        count = self.statistics.shape[1]
        shared = np.block([[self.basis.gram(covariance[:, s, t]) for t in range(count)] for s in range(count)])
        if self.extra is None:
            return shared
        extra = self.extra - np.einsum("regn,rgn->ren", self.extra, probabilities)[:, :, None, :]
        weighted = extra * mass[:, None]
        cross = (np.einsum("regn,rsgn->resn", weighted, centred) @ self.basis.columns).reshape(*extra.shape[:2], -1)
        corner = weighted.reshape(*extra.shape[:2], -1) @ extra.reshape(*extra.shape[:2], -1).mT
        return np.block([[shared, cross.mT], [cross, corner]])

    def select(self, active: Array) -> "Choice":
        weights = stop_gradient(self.weights)
        rows = slice(None) if len(active) == len(weights) else active
        rest = [None if array is None else array[rows] for array in (self.offset, self.extra, self.extra_taken)]
        return Choice(self.basis, self.statistics, self.statistics_taken, weights[rows], *rest)


class _Objective:
    """The mean negative log likelihood. Extra columns may be collinear, so then the coefficients are whitened."""

    safe_reach = 0.5

    def __init__(self, choice: Choice, origin: Array) -> None:
        self.choice = choice
        self.mass = stop_gradient(choice.weights).sum(axis=1)
        self.change = np.broadcast_to(np.eye(origin.shape[1]), (len(origin), origin.shape[1], origin.shape[1]))
        if choice.extra is not None:
            information = self.derivatives(origin, np.arange(len(origin)))[1]
            shared = choice.shared_size
            # Measured against the column's own size, so that one which never varies is not blown up.
            squares = project((choice.extra**2).mean(axis=2), stop_gradient(choice.weights))
            size = np.sqrt(squares / self.mass[:, None])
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
