"""A full-data estimating function, evaluated on completed copies of the data.

Copy 0 has the observed values, and each other copy has one value that the imputation model allows. Estimators differ
only in how they weight the copies' rows, so the function is never needed at any other data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from drflow.designs.missing_covariate.imputation import Imputation
from drflow.errors import NoSolution
from drflow.inference.estimation import Estimand, solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, implicit, is_traced, stop_gradient
from drflow.inference.solvers.losses import Family
from drflow.inference.solvers.roots import find_root
from drflow.models.mechanisms.mechanism import Weighting
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.sequential.target import Target


class FullData(Protocol):
    def start(self, weights: Array) -> Array:
        """Roughly the root (p,) for copy 0 with these weights (n,)."""

    def values(self, beta: Array, copy: int) -> Array:
        """u (R, n, p)."""

    def information(self, beta: Array, copy: int, weights: Array, directions: Array) -> Array:
        """Minus the derivatives (R, p, p) of the weighted sum of u, along the columns of `directions`."""


@dataclass(frozen=True)
class RegressionScore:
    """u = x (Y - h(x'beta)), for a regression with a canonical link."""

    designs: Sequence[Array]
    outcome: Array
    family: Family

    def start(self, weights: Array) -> Array:
        design = self.designs[0]
        return Target([design], self.family).solve([weights[None]], (weights * self.outcome)[None] @ design)[0]

    def values(self, beta: Array, copy: int) -> Array:
        return (self.outcome - self.family.mean(beta @ self.designs[copy].T))[:, :, None] * self.designs[copy]

    def information(self, beta: Array, copy: int, weights: Array, directions: Array) -> Array:
        design = self.designs[copy]
        slope = weights * self.family.mu_eta(self.family.mean(beta @ design.T))
        return (design.T * slope[:, None, :]) @ (design @ directions)


@dataclass(frozen=True)
class UserFunction:
    """Any function from a copy's number and beta (p,) to u (n, p). Its derivatives are central differences."""

    function: Callable[[int, Array], Array]
    guess: Array

    def start(self, weights: Array) -> Array:
        from scipy.optimize import root

        return root(lambda beta: weights @ self.function(0, beta) / weights.sum(), self.guess, method="lm").x

    def values(self, beta: Array, copy: int) -> Array:
        return np.array([self.function(copy, point) for point in beta])

    def information(self, beta: Array, copy: int, weights: Array, directions: Array) -> Array:
        changes = [self.values(beta - 1e-5 * d, copy) - self.values(beta + 1e-5 * d, copy) for d in directions.T]
        return np.stack([(weights[:, None, :] @ change)[:, 0] / 2e-5 for change in changes], axis=2)


class Solver(Protocol):
    def solve(self, weights: Sequence[Array], remarks: list[str]) -> Array:
        """The full-data estimate (R, p) from the first copies, with these weights (R, n). It may add to `remarks`."""


@dataclass(frozen=True)
class Incomplete:
    estimand: Estimand
    mechanism: Missingness
    imputation: Imputation
    solver: Solver
    weighting: Weighting

    def ip_weight(self, batch: Batch) -> Array:
        """R / pi."""
        return self.mechanism.observed * self.mechanism.inverse(self.mechanism.probability(batch), None, self.weighting)

    def solve(self, batch: Batch, weights: Sequence[Array]) -> Array:
        return self.solver.solve(weights, batch.remarks)


@dataclass(frozen=True)
class Root:
    """Of equations that are a sum over the subjects."""

    equations: FullData
    complete: Array  # the full sample's weights, and 0 where the variable is missing

    @cached_property
    def _frame(self) -> tuple[Array, Array, Array]:
        """The complete-case root, and coordinates around it in which u has unit variance and unit slope."""
        shares = self.complete / self.complete.sum()
        origin = self.equations.start(shares)
        values, scale = self.equations.values(origin[None], 0)[0], np.diag(np.maximum(np.abs(origin), 1e-3))
        slope = self.equations.information(origin[None], 0, shares[None], scale)[0]
        try:
            whiten = np.linalg.inv(np.linalg.cholesky((values.T * shares) @ values)).T
            return origin, whiten, scale @ np.linalg.inv(whiten.T @ slope)
        except np.linalg.LinAlgError:
            raise NoSolution("Among the complete cases, the equations do not identify every parameter.") from None

    def solve(self, weights: Sequence[Array], remarks: list[str]) -> Array:
        origin, whiten, directions = self._frame
        mass = stop_gradient(weights[0]).sum(axis=1, keepdims=True)
        numbers = [stop_gradient(w) for w in weights]

        def sums(point: Array, some: Array | slice, weights: Sequence[Array] = numbers) -> Array:
            beta = origin + point @ directions.T
            parts = [(w[some, None, :] @ self.equations.values(beta, copy))[:, 0] for copy, w in enumerate(weights)]
            return add(parts) @ whiten / mass[some]

        def information(point: Array, some: Array | slice) -> Array:
            beta = origin + point @ directions.T
            parts = [self.equations.information(beta, copy, w[some], directions) for copy, w in enumerate(numbers)]
            return whiten.T @ add(parts) / mass[some, :, None]

        point = find_root(sums, information, np.zeros((len(mass), len(origin))))
        slopes = information(point, slice(None))
        # Equations that are flat at their root are running off to infinity, or identify nothing.
        point[np.linalg.svd(np.nan_to_num(slopes), compute_uv=False)[:, -1] < 1e-7] = np.nan
        solved(point, "Its equations have no finite root. Use fewer terms, or set 'truncate'.")
        if is_traced(*weights):
            point = implicit(point, sums(point, slice(None), weights), slopes)
        return origin + point @ directions.T
