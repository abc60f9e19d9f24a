"""A log odds ratio gamma's(Y, X) that is not linear in a gaussian outcome.

Equation (5) then has no closed form, so the normal law of those observed is tilted on a grid of outcomes. In equation
(7), G(X, Z) is E[s | X, Z] among those observed, as a series in the Hermite polynomials He_d of the standardised Z
(Mehler's formula), with a degree for each function of the outcome. Any fixed G leaves the equation doubly robust, so
the grid and G stay as in the full sample. For a linear s, G is the V Z of the linear case.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from drflow.designs.shadow.problem import Shadow, ShadowFit
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, stop_gradient
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.inference.solvers.losses import exp
from drflow.models.regression import WorkingModel

# In residual standard deviations about each subject's prediction.
GRID = np.linspace(-8, 8, 41)


def outcome_grid(model: WorkingModel, observed: Array, weights: Array) -> Array:
    """(nodes, n)."""
    mean = model.refit(Batch(weights[None], full_sample=True)).prediction.taken
    variance = np.average((model.fitted_response - mean[0]) ** 2, weights=weights * observed)
    return mean + np.sqrt(variance) * GRID[:, None]


@dataclass(frozen=True)
class Curved(Shadow):
    """`modifiers` holds s at the observed outcomes, and zero for the others. Inside, it is orthonormal."""

    grid: Array  # (nodes, n)
    on_grid: Array  # s there, (nodes, n, k)
    degree: int

    @property
    def cost(self) -> int:
        return len(GRID)

    def at(self, batch: Batch, gamma: Array) -> "CurvedFit":
        return CurvedFit(batch, self, gamma)

    @cached_property
    def _centred(self) -> Array:
        """s and Y, among those observed."""
        values = np.column_stack([self.modifiers, self.outcome])[self.observed > 0]
        return values - values.mean(axis=0)

    @cached_property
    def transform(self) -> Array:
        return orthonormalise(triangle(self._centred[:, :-1]))[0]

    def constant(self, values: Array) -> Array:
        """The nearest that s comes to those straight lines."""
        columns, y = self._centred[:, :-1] @ self.transform, self._centred[:, -1] / self.spread
        return np.outer(values, y @ columns / len(y))

    @cached_property
    def inner_grid(self) -> Array:
        """(k, nodes * n)."""
        return (self.on_grid @ self.transform).reshape(-1, len(self.transform)).T

    @cached_property
    def shadow_scale(self) -> tuple[Array, Array, Array]:
        """Given X and among those observed: the mean of Z, its standard deviation, and its correlation with Y."""
        fit, normal = self.at(self._full(1), np.zeros((1, len(self.transform)))), _normal_shares()
        means = fit.shadow_on_grid[0]
        centre = normal @ means
        noise = centre * (1 - centre) if self.is_binary else fit.shadow_variance[0] + normal @ (means - centre) ** 2
        spread = np.sqrt(noise + 1e-12 * self.shadow.var())
        return centre, spread, (normal * GRID) @ means / spread

    @property
    def is_binary(self) -> bool:
        return self.shadow_model.family_name == "binomial"

    @cached_property
    def instruments(self) -> list[Array]:
        """For each degree, the coefficients (n, k) of its polynomial in G."""
        columns, correlation = self.on_grid @ self.transform, self.shadow_scale[2]
        size = np.sqrt(np.mean(correlation**2))
        return [
            np.einsum("j,jik->ik", _normal_shares() * polynomial, columns)
            * (correlation**degree / size / factorial(degree))[:, None]
            for degree, polynomial in enumerate(_hermite(GRID, 1.0, self.degree), 1)
        ]


@dataclass(frozen=True)
class CurvedFit(ShadowFit):
    problem: Curved

    @cached_property
    def tilt(self) -> Array:
        return self.gamma @ (self.problem.modifiers @ self.problem.transform).T

    @cached_property
    def shares(self) -> Array:
        """The law of a missing outcome on the grid (R, nodes, n): equation (4)."""
        problem = self.problem
        mean = problem.outcome_model.refit(self.batch).prediction.taken
        tilt = (self.gamma @ problem.inner_grid).reshape(-1, *problem.grid.shape)
        logs = tilt - (problem.grid - mean[:, None]) ** 2 / (2 * self.variance[:, None])
        density = exp(logs - stop_gradient(logs).max(axis=1, keepdims=True))
        return density / density.sum(axis=1, keepdims=True)

    @cached_property
    def predictor(self) -> Array:
        return (self.shares * self.problem.grid).sum(axis=1)

    @cached_property
    def shadow_on_grid(self) -> Array:
        model = self.problem.shadow_model
        fit = model.refit(self.batch)
        base, slope = fit.predictor(model.counterfactuals[0]), fit.predictor(self.problem.per_unit_of_outcome)
        return model.family.mean(base[:, None] + slope[:, None] * self.problem.grid)

    @cached_property
    def shadow_variance(self) -> Array:
        """Of a gaussian Z about its regression, among those observed."""
        problem, weights = self.problem, self.batch.weights * self.problem.observed
        residual = problem.shadow - problem.shadow_model.refit(self.batch).prediction.taken
        return (weights * residual**2).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)

    def equations(self) -> Array:
        """En[(R + o - 1) (G - E(G | missing, X))]."""
        problem, weights = self.problem, self.batch.weights
        centre, spread, _ = problem.shadow_scale
        seen = _hermite((problem.shadow - centre) / spread, 1.0, problem.degree)
        left = (1 - self.shadow_variance / spread**2)[:, None]
        expected = _hermite((self.shadow_on_grid - centre) / spread, left, problem.degree)
        factor = weights * (problem.observed + self.exact_odds - 1) / stop_gradient(weights).sum(axis=1, keepdims=True)
        parts = zip(seen, expected, problem.instruments, strict=True)
        return add([(factor * (z - (self.shares * mean).sum(axis=1))) @ columns for z, mean, columns in parts])


def _normal_shares() -> Array:
    density = np.exp(-(GRID**2) / 2)
    return density / density.sum()


def _hermite(mean: Array, left: Array | float, degree: int) -> list[Array]:
    """E[He_d(U)] for d from 1, where U is normal with this mean and the variance 1 - `left`."""
    values: list[Array] = [np.ones(1), mean]
    for order in range(1, degree):
        values.append(mean * values[-1] - order * left * values[-2])
    return values[1:]
