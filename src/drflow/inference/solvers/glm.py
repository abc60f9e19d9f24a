"""Weighted generalised linear models, a batch at a time, with shared and per-replicate columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, implicit, is_traced, stop_gradient, weighted_total
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.linalg import combine, inverse_root, project
from drflow.inference.solvers.losses import LOGISTIC, Loss
from drflow.inference.solvers.newton import SMALL_STEP, minimise
from drflow.inference.solvers.secant import update

# With fewer, a Hessian costs too little for a head start to pay.
MANY_ROWS = 2000
ROUGH_STEPS = 12


@dataclass(frozen=True)
class Glm:
    """The problem of minimising sum_i w_i loss(eta_i, data_i) - total'beta, for each replicate.

    The predictor is eta = offset + basis beta + extra' delta, and the coefficients are (beta, delta).
    """

    basis: Basis
    loss: Loss
    data: tuple[Array, ...]  # each (n,) or (R, n)
    weights: Array  # (R, n)
    extra: Array | None = None  # (R, e, n)
    offset: Array | None = None  # (n,) or (R, n)
    total: Array | None = None  # (R, k)

    def solve(self, start: Array | None = None, *, known: bool = False, information: Array | None = None) -> Array:
        """Coefficients (R, k + e), which carry derivatives if an input does.

        `start`, (k,) or (R, k), guesses beta. With `known` it is the solution, and `information` may give the mean
        Hessian there. Directions that a replicate does not identify stay at `start`. Extra columns that the others
        explain get no weight.
        """
        objective = _Objective(self)
        coefficients = np.zeros((len(self.weights), objective.size))
        if start is not None:
            coefficients[:, : self.basis.size] = start
        if not known:
            large = self.extra is not None or len(self.basis.columns) >= MANY_ROWS
            if large and self.loss is LOGISTIC and self.basis.well_spread:
                coefficients = objective.head_start(coefficients)
            coefficients = minimise(objective, coefficients)
            # A guess from a separated fit can be too far out to come back from.
            failed = np.flatnonzero(np.isnan(coefficients.sum(axis=1)))
            if start is not None and len(failed):
                coefficients[failed] = 0.0
                coefficients = minimise(objective, coefficients, failed)
        if is_traced(self.weights, self.extra, self.offset, self.total, *self.data):
            if information is None:
                information = objective.derivatives(coefficients, np.arange(len(coefficients)))[1]
            score = objective.to_working(self.score(objective.to_original(coefficients)))
            coefficients = implicit(coefficients, score, information * objective.mass[:, None, None])
        return objective.to_original(coefficients)

    def predictor(self, coefficients: Array) -> Array:
        predictor = coefficients[:, : self.basis.size] @ self.basis.columns.T
        if self.extra is not None:
            predictor = predictor + combine(coefficients[:, self.basis.size :], self.extra)
        return predictor if self.offset is None else predictor + self.offset

    def score(self, coefficients: Array) -> Array:
        """The estimating equations."""
        return self.sum_over_rows(self.loss.derivatives(self.predictor(coefficients), *self.data)[0])

    def sum_over_rows(self, residual: Array) -> Array:
        """With the weights."""
        shared = weighted_total(self.weights, residual, self.basis.columns)
        if self.total is not None:
            shared = shared + self.total
        return shared if self.extra is None else concatenate([shared, project(self.extra, self.weights * residual)])

    def information(self, curvature: Array) -> Array:
        shared = self.basis.gram(curvature)
        if self.extra is None:
            return shared
        weighted = self.extra * curvature[:, None, :]
        cross = _times_shared(weighted, self.basis.columns)
        rows = np.concatenate([shared, cross.mT], axis=2), np.concatenate([cross, weighted @ self.extra.mT], axis=2)
        return np.concatenate(rows, axis=1)

    def select(self, active: Array | None = None) -> "Glm":
        """The same problem without derivatives, for some of the replicates."""

        def pick(array: Array) -> Array:
            array = stop_gradient(array)
            return array if array.ndim == 1 or active is None or len(array) == len(active) else array[active]

        return self._mapped(pick)

    def _mapped(self, change: Callable[[Array], Array]) -> "Glm":
        optional = self.extra, self.offset, self.total
        extra, offset, total = (None if array is None else change(array) for array in optional)
        return Glm(self.basis, self.loss, tuple(map(change, self.data)), change(self.weights), extra, offset, total)


class _Objective:
    """A `Glm` as Newton's method sees it: a mean loss, with extra columns made orthonormal too."""

    def __init__(self, glm: Glm) -> None:
        self.glm = glm.select()
        self.safe_reach = glm.loss.safe_reach
        self.size = glm.basis.size
        self.mass = self.glm.weights.sum(axis=1)
        self.mass[self.mass <= 0] = np.nan
        self.change: Array | None = None
        self._last: tuple[object, Array] | None = None
        if self.glm.extra is not None:
            extra, self.change = _orthonormal_extra(glm.basis, self.glm.extra, self.glm.weights)
            self.glm = replace(self.glm, extra=extra)
            self.size += extra.shape[1]
        self._selected = np.arange(len(self.mass)), self.glm

    def to_original(self, coefficients: Array) -> Array:
        return coefficients if self.change is None else project(self.change, coefficients)

    def to_working(self, score: Array) -> Array:
        return score if self.change is None else project(self.change.mT, score)

    def value(self, coefficients: Array, active: Array) -> Array:
        glm = self._select(active)
        loss = np.einsum("rn,rn->r", glm.weights, glm.loss.value(self._predictor(glm, coefficients, active), *glm.data))
        if glm.total is not None:
            loss -= (glm.total * coefficients[:, : glm.basis.size]).sum(axis=1)
        return loss / self.mass[active]

    def derivatives(self, coefficients: Array, active: Array) -> tuple[Array, Array]:
        glm, mass = self._select(active), self.mass[active, None]
        residual, curvature = glm.loss.derivatives(self._predictor(glm, coefficients, active), *glm.data)
        information = glm.information(glm.weights * curvature)
        return glm.sum_over_rows(residual) / mass, information / mass[..., None]

    def head_start(self, start: Array) -> Array:
        """Steps in single precision and without safeguards, kept where they settle: Newton's, and BFGS once near."""
        glm, trial, mass = self.glm, start.copy(), self.mass[:, None]
        rough = replace(glm._mapped(lambda array: array.astype(np.float32)), basis=glm.basis.single)
        step, score, length = np.zeros_like(start), np.zeros_like(start), np.full(len(start), np.inf)
        for _ in range(ROUGH_STEPS):
            residual, curvature = glm.loss.derivatives(rough.predictor(trial.astype(np.float32)), *rough.data)
            before, score = score, rough.sum_over_rows(residual) / mass
            if (length > 0.3).any():
                information = rough.information(rough.weights * curvature) / mass[..., None]
                inverse = np.linalg.inv(information + 1e-6 * np.eye(self.size))
            else:
                # Over a short step, single precision's error would pass for curvature.
                update(inverse, step, before - score, length > 1e-4)
            step = project(inverse, score)
            trial += step
            # A replicate that is thrown far out is given up.
            length = np.where((length := np.linalg.norm(step, axis=1)) < 10, length, np.nan)
            trial[np.isnan(length)] = np.nan
            if not (length > 4 * SMALL_STEP).any():
                break
        return np.where((length < 1e-2)[:, None], trial, start)

    def _select(self, active: Array) -> Glm:
        if not np.array_equal(self._selected[0], active):
            self._selected = active, self.glm.select(active)
        return self._selected[1]

    def _predictor(self, glm: Glm, coefficients: Array, active: Array) -> Array:
        """A line search and the Newton step beside it ask for the same one."""
        key = coefficients.tobytes(), active.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, glm.predictor(coefficients)
        return self._last[1]

    def reach(self, step: Array, active: Array) -> Array:
        if self.glm.extra is None:
            bound = np.linalg.norm(step, axis=1) * self.glm.basis.longest_row
            if not (bound > self.safe_reach).any():
                return bound
        glm = replace(self._select(active), offset=None)
        moved = np.abs(glm.predictor(step))
        moved *= glm.weights > 0
        return moved.max(axis=1, initial=0.0)


def _times_shared(columns: Array, matrix: Array) -> Array:
    """(R, e, a) @ (a, b), as one matrix product."""
    replicates, count, inner = columns.shape
    return (columns.reshape(replicates * count, inner) @ matrix).reshape(replicates, count, matrix.shape[1])


def _orthonormal_extra(basis: Basis, extra: Array, weights: Array) -> tuple[Array, Array]:
    """What the extra columns add to the basis, and the matrix that takes its coefficients back to theirs.

    Among many columns some are all but collinear. The weights then judge which directions are kept, so that a row
    with a count of 2 acts as two rows. A few columns need only be well scaled, which is quicker without the weights.
    """
    replicates, count, rows = extra.shape
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300) if count > 2 else (weights > 0) / rows
    weighted = extra * shares[:, None, :]
    length = np.sqrt(np.einsum("ren,ren->re", weighted, extra))
    scale = 1 / np.where(length > 0, length, 1.0)
    explained = _times_shared(weighted, basis.columns)
    if count > 2 and basis.size:
        root = inverse_root(basis.gram(shares))
        explained = explained @ root @ root.mT
    residual = extra * (weights > 0)[:, None, :]
    if basis.size:
        residual -= _times_shared(explained, basis.columns.T)
    weighted = np.multiply(residual, shares[:, None, :], out=weighted) if count > 2 else residual / rows
    mix = scale[:, :, None] * inverse_root(
        weighted @ residual.mT * scale[:, :, None] * scale[:, None, :], smallest=1e-13
    )
    change = np.zeros((replicates, basis.size + count, basis.size + count))
    change[:, : basis.size, : basis.size] = np.eye(basis.size)
    change[:, : basis.size, basis.size :] = -explained.mT @ mix
    change[:, basis.size :, basis.size :] = mix
    return mix.mT @ residual, change
