"""The model of interest h(x; beta), and the equation that turns an estimated total into its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate, stop_gradient
from drflow.inference.solvers.basis import Basis, orthonormalise, triangle
from drflow.inference.solvers.columns import only_row
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import Family
from drflow.models.regression import nan_unless


@dataclass(frozen=True)
class Target:
    """Solves sum_d sum_i u_di x_di h(x_di; beta) = total, over several designs x_d (n, p) with weights u_d.

    Without a family, the designs are indicators of arms and beta holds their means.
    """

    designs: Sequence[Array]
    family: Family | None = None

    def mean(self, parameters: Array, design: Array) -> Array:
        predictor = parameters @ design.T
        return predictor if self.family is None else self.family.mean(predictor)

    def solve(self, weights: Sequence[Array], total: Array) -> Array:
        if self._one_row_each is not None:
            return self._one_row_each.solve([u.sum(axis=1, keepdims=True) for u in weights], total)
        if self.family is None:
            if all(u is weights[0] for u in weights):
                mass = weights[0] @ self._summed
            else:
                mass = add([u @ design for u, design in zip(weights, self.designs, strict=True)])
            return solved(total / mass, "An arm has nobody with an observed outcome.")
        transform, basis = self._basis
        zero = np.zeros(len(basis.columns))  # the response, whose part the total takes
        glm = Glm(basis, self.family.loss, (zero,), concatenate(weights), total=total @ transform)
        parameters = glm.solve() @ transform.T
        # The solver accepts a direction without information, but here that is a coefficient without a value.
        information = self.information([stop_gradient(u) for u in weights], stop_gradient(parameters))
        least = np.linalg.eigvalsh(np.nan_to_num(transform.T @ information @ transform))[:, 0]
        identified = (least / stop_gradient(glm.weights).sum(axis=1) > 1e-10) & (basis.size == len(transform))
        return solved(
            parameters + nan_unless(identified),
            "The target model's equations have no finite solution: a coefficient is unidentified or infinite, or "
            "the estimated means are outside the outcome's range.",
        )

    def information(self, weights: Sequence[Array], parameters: Array) -> Array:
        """The derivative (R, p, p) of the left-hand side."""
        parts = []
        for u, design in zip(weights, self.designs, strict=True):
            slope = u if self.family is None else u * self.family.mu_eta(self.mean(parameters, design))
            parts.append((design.T * slope[:, None, :]) @ design)
        return add(parts)

    @cached_property
    def _one_row_each(self) -> "Target | None":
        """Where no design depends on the subject, only the totals of the weights matter."""
        rows: list[Any] = list(takewhile(lambda row: row is not None, map(only_row, self.designs)))
        return Target(rows, self.family) if len(self.designs[0]) > 1 and len(rows) == len(self.designs) else None

    @cached_property
    def _summed(self) -> Array:
        return add(self.designs)

    @cached_property
    def _basis(self) -> tuple[Array, Basis]:
        stacked = np.vstack(self.designs)
        transform = orthonormalise(triangle(stacked))[0]
        return transform, Basis(stacked @ transform)
