"""The form of the log odds ratio: the study's `selection`, or else the outcome times its `odds_ratio_model`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.data.formulas.formula import Formula, explained, spelled, sum_of
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Matrices, design_matrices
from drflow.data.rows import Rows
from drflow.data.tables.table import Table
from drflow.designs.shadow.spec import ShadowStudy
from drflow.errors import InputError, listing
from drflow.inference.solvers import Array
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.models.specification import checked_formula
from drflow.models.targets import target_matrices

# The shape of a term is judged at so many of the observed outcomes.
PROBES = 15
SOURCE = "'selection'"


def selection_formula(table: Table, study: ShadowStudy) -> Formula:
    assert study.selection is not None
    formula = checked_formula(table, study.selection, SOURCE, {study.shadow: "the shadow variable"})
    terms = [term for term in formula.terms if term]
    with explained(SOURCE):
        for term in terms or [()]:
            if not Formula(formula.factors, (term,)).names(study.outcome):
                raise InputError(
                    f"each term must have the outcome in it, as in '{spelled(Reference(study.outcome))} + "
                    f"{spelled(Reference(study.outcome))}:x', but {Formula(formula.factors, ((), term))} does not. "
                    "Covariates alone belong in 'propensity_model'."
                )
    return Formula(formula.factors, ((), *terms))


def without_outcome(formula: Formula, outcome: str) -> Formula:
    """Each term less its factors in the outcome, and the other columns of those factors as main effects."""
    if not formula.names(outcome):
        return formula
    y = Reference(outcome)
    mixed = [factor for factor in formula.factors if y in factor.references]
    terms = (tuple(at for at in term if formula.factors[at] not in mixed) for term in formula.terms)
    others = [spelled(used) for factor in mixed for used in factor.references if used != y]
    return Formula(formula.factors, tuple(dict.fromkeys(terms))) + sum_of(others)


@dataclass(frozen=True)
class Form:
    """The columns s(y, x) of a formula in the outcome, less their values at a middle outcome."""

    formula: Formula
    rows: Rows
    name: str  # the outcome's
    outcome: Array  # NaN where missing
    source: str = SOURCE

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.outcome)

    @cached_property
    def probes(self) -> Array:
        values = np.unique(self.outcome[self.observed])
        return values[np.unique(np.linspace(0, len(values) - 1, PROBES).round().astype(int))]

    def at(self, outcomes: Array) -> tuple[list[str], Array]:
        """The columns' names, and their values (m, n, k) at outcomes (m, n)."""
        y, middle = Reference(self.name), np.full(len(self.outcome), self.probes[len(self.probes) // 2])
        rows = self.rows.intervened({y: np.where(self.observed, self.outcome, middle)})
        matrices = self._matrices(rows, [{y: values} for values in (middle, *outcomes)])
        used = [at for at, origin in enumerate(matrices.origins) if self.name in origin.columns]
        values = np.array([matrix[:, used] for matrix in matrices.counterfactual])
        return [matrices.names[at] for at in used], values[1:] - values[0]

    def _matrices(self, rows: Rows, interventions: list[dict[Reference, Array]]) -> Matrices:
        if self.source == SOURCE:
            return target_matrices(self.formula, rows, interventions, self.source)
        with explained(self.source):
            return design_matrices(self.formula, rows, interventions, "indicator")

    @cached_property
    def _probed(self) -> tuple[list[str], Array]:
        return self.at(np.repeat(self.probes[:, None], len(self.outcome), axis=1))

    @property
    def names(self) -> list[str]:
        return self._probed[0]

    @cached_property
    def slopes(self) -> Array | None:
        """V (n, k), if s(y, x) is V y."""
        values, steps = self._probed[1], self.probes - self.probes[len(self.probes) // 2]
        slopes = (values[-1] - values[0]) / np.ptp(self.probes)
        error = np.abs(values - steps[:, None, None] * slopes).max(axis=(0, 1))
        return slopes if (error <= 1e-8 * np.abs(values).max(axis=(0, 1))).all() else None

    @cached_property
    def curves(self) -> int:
        """The most distinct functions of the outcome that any one subject has."""
        if self.slopes is not None:
            return 1
        values = self._probed[1].transpose(1, 0, 2)
        singular = np.linalg.svd(values / np.abs(values).max(axis=(0, 1)), compute_uv=False)
        return int((singular > 1e-9).sum(axis=1).max())

    def require_identified(self, shadow: Array, shadow_name: str, family: str) -> None:
        with explained(SOURCE):
            for who, rows in (("observed", self.observed), ("missing", ~self.observed)):
                stacked = self._probed[1][:, rows].reshape(-1, len(self.names))
                if aliased := orthonormalise(triangle(stacked))[1]:
                    raise InputError(
                        f"among those whose outcome is {who}, {listing(self.names[at] for at in aliased)} is constant "
                        "or determined by the other terms, so its odds ratio is not identified. Remove it."
                    )
            if self.slopes is None and family != "gaussian":
                raise InputError("a term that is not linear in the outcome needs 'family: gaussian'. Remove it.")
            if (values := len(np.unique(shadow))) <= self.curves:
                raise InputError(
                    f"it has {self.curves} functions of the outcome, but a shadow variable with {values} values, as "
                    f"{shadow_name!r}, identifies at most {values - 1}. Use fewer, or a continuous shadow variable."
                )
