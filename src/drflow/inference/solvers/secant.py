"""Refitting a GLM to resamples by BFGS, from the full sample's solution and Hessian.

A Hessian costs as much as k / 4 gradients, and with many rows to a coefficient a resample's is close to the full
sample's. So each step gains a digit or two without forming one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.linalg import project
from drflow.inference.solvers.losses import GAUSSIAN, Family

MAX_STEPS = 25
# These first steps use single precision, which is twice as fast. The later ones correct its error.
ROUGH_STEPS = 3
# The error left in the predictor; for a linear model, in residual standard deviations.
TOLERANCE = 1e-11
# Beyond this the fit is close to separated, and resamples differ too much from it.
LARGEST_CONDITION = 1e4
# Numbers in a block of rows, for all its replicates: it stays in the processor's cache.
_BLOCK = 52_000


def pays(basis: Basis, family: Family) -> bool:
    """Whether this beats Newton's method. It depends on the design alone, so that batches cannot matter."""
    return basis.size > (24 if family is GAUSSIAN else 4) and basis.well_spread


@dataclass(frozen=True)
class Refitter:
    basis: Basis
    family: Family
    y: Array
    start: Array  # the full sample's coefficients
    information: Array  # and its mean Hessian

    def refit(self, weights: Array) -> Array:
        """Coefficients (R, k), and NaN where the steps did not shrink."""
        solution, mass = np.full((len(weights), self.basis.size), np.nan), weights.sum(axis=1, keepdims=True)
        active, moved, last = np.arange(len(weights)), np.zeros_like(solution), np.full(len(weights), np.inf)
        inverse, rough = np.tile(np.linalg.inv(self.information), (len(weights), 1, 1)), weights.astype(np.float32)
        score = (rough * (self._residual / self._scale).astype(np.float32)) @ self._data[rough.dtype][0] / mass
        for number in range(1, MAX_STEPS):
            step = project(inverse, score)
            length, moved = np.sqrt((step * step).sum(axis=1)), moved + step
            # The next step would be shorter again by about length / last; 4 is a margin on that.
            settled = (length * np.minimum(4 * length / last, 1.0) <= TOLERANCE) & (number > ROUGH_STEPS)
            solution[active[settled]] = self.start + self._scale * moved[settled]
            going = ~settled & (length < 2 * last)
            if not going.any():
                break
            if not going.all():
                kept = (active, moved, step, length, score, inverse, weights, mass)
                active, moved, step, length, score, inverse, weights, mass = (array[going] for array in kept)
                rough = rough[going] if number < ROUGH_STEPS else rough
            before, last = score, length
            score = self._score(rough if number < ROUGH_STEPS else weights, moved) / mass
            if number == 1 and self.basis.has_product_table and self.family is not GAUSSIAN:
                # In a small problem, one Hessian near the solution costs less than the steps that it saves.
                curvature = self.family.mu_eta(self.family.mean((self.start + moved) @ self.basis.columns.T))
                inverse = np.linalg.inv(self.basis.gram(weights * curvature) / mass[..., None] + self.information / 1e6)
            else:
                # Over a short step, single precision's error would pass for curvature.
                update(inverse, step, before - score, (length > 1e-4) | (number > ROUGH_STEPS))
        return solution

    def _score(self, weights: Array, moved: Array) -> Array:
        """In the precision of the weights."""
        columns, y, origin = self._data[weights.dtype]
        coefficients = (origin + moved).astype(weights.dtype)
        score, size = np.zeros_like(moved), max(_BLOCK // len(weights), 256)
        for first in range(0, len(y), size):
            rows = slice(first, first + size)
            excess = self.family.mean(coefficients @ columns[rows].T)
            excess -= y[rows]
            excess *= weights[:, rows]
            score -= excess @ columns[rows]
        return score

    @cached_property
    def _residual(self) -> Array:
        return self.y - self.family.mean(self.basis.columns @ self.start)

    @cached_property
    def _scale(self) -> float:
        """A linear model is fitted to its standardised residuals, so that the outcome's units cannot matter."""
        return float(self._residual.std()) if self.family is GAUSSIAN else 1.0

    @cached_property
    def _data(self) -> dict[Any, tuple[Array, Array, Array]]:
        y, origin = (self._residual / self._scale, 0 * self.start) if self.family is GAUSSIAN else (self.y, self.start)
        return {
            basis.columns.dtype: (basis.columns, y.astype(basis.columns.dtype), origin)
            for basis in (self.basis, self.basis.single)
        }


def update(inverse: Array, step: Array, change: Array, wanted: Array) -> None:
    """The BFGS update of inverse Hessians (R, k, k), in place."""
    curvature, image = (step * change).sum(axis=1, keepdims=True), project(inverse, change)
    other = ((1 + (change * image).sum(axis=1, keepdims=True) / curvature) / 2 * step - image) / curvature
    other[~wanted] = 0.0
    inverse += np.stack([step, other], axis=2) @ np.stack([other, step], axis=1)
