"""What the learner is told at one step: the raw columns that any working model uses there, and the treatment."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import spelled
from drflow.data.formulas.tokens import quote
from drflow.data.rows import Rows
from drflow.data.tables.columns import Column, as_category
from drflow.inference.solvers import Array
from drflow.models.mechanisms.dose import Dose
from drflow.models.sequential.problem import Step
from drflow.models.specification import Specification

MOST_LEVELS = 255  # of a category, in scikit-learn's boosting
BINS = 48  # of a number


@dataclass(frozen=True)
class Covariate:
    name: str  # as a formula spells it
    values: Array  # of a category, its codes; NaN where missing
    levels: int = 0


@dataclass(frozen=True)
class Inputs:
    covariates: list[Covariate]
    step: Step
    treatment: str | None  # as a formula spells it

    @classmethod
    def of(
        cls, step: Step, models: Sequence[tuple[Specification, Rows]], treatment: str | None, first: bool
    ) -> "Inputs":
        covariates = {}
        for model, rows in models:
            coded = {used for factor in model.formula.factors if factor.is_category for used in factor.references}
            for used in model.formula.references:
                # At the first visit, baseline() of the treatment is the present one.
                present = used.name == treatment and not used.lag and (first or not used.baseline)
                if not present and used not in covariates:
                    column = rows.replaced[used] if used in rows.replaced else rows.read(used)
                    covariates[used] = _covariate(spelled(used), column, used in coded)
        return cls(list(covariates.values()), step, treatment and quote(treatment))

    def without(self, names: Collection[str]) -> "Inputs":
        return replace(self, covariates=[covariate for covariate in self.covariates if covariate.name not in names])

    def treatments(self, level: int | None) -> Array:
        """The dose or the level's number: as it was taken, or as if everybody had this one."""
        mechanism, size = self.step.mechanisms[0], len(self.step.at_risk)
        if self.treatment is None:
            return np.zeros(size)
        if isinstance(mechanism, Dose):
            return mechanism.dose if level is None else np.full(size, mechanism.stabiliser.nodes[level])
        if level is None:
            return np.argmax([mechanism.took(other) for other in range(len(self.step.measure))], axis=0)
        return np.full(size, level)

    def matrix(self, level: int | None) -> Array:
        return np.column_stack([*(covariate.values for covariate in self.covariates), *self._setting(level)])

    def _setting(self, level: int | None) -> tuple[Array, Array]:
        """What follows the covariates: the group that has its own coefficients, and the treatment."""
        group = np.broadcast_to(self.step.model.design_at(level).fit_groups, len(self.step.at_risk))
        return group, self.treatments(level)

    def binned(self, level: int | None, rows: Array) -> Array:
        """With numbers in a few bins, which the trees search quickly. scikit-learn is slow to bin weighted rows."""
        own = [self._bins(at, values[rows]) for at, values in enumerate(self._setting(level), len(self.covariates))]
        return np.column_stack([self._binned_covariates[rows], *own])

    @cached_property
    def _binned_covariates(self) -> Array:
        columns = [self._bins(at, covariate.values) for at, covariate in enumerate(self.covariates)]
        return np.column_stack([np.empty((len(self.step.at_risk), 0)), *columns])

    def _bins(self, at: int, values: Array) -> Array:
        if at not in self._edges:
            return values
        return np.where(np.isnan(values), np.nan, np.searchsorted(self._edges[at], values))

    @cached_property
    def _edges(self) -> dict[int, Array]:
        columns = (np.unique(column[~np.isnan(column)]) for column in self.matrix(None)[self.step.at_risk].T)
        shares = np.linspace(0, 1, BINS + 1)[1:-1]
        return {
            at: np.quantile(values, shares)
            for at, values in enumerate(columns)
            if len(values) > BINS and not self.categorical[at]
        }

    @cached_property
    def categorical(self) -> list[bool]:
        return [2 < covariate.levels <= MOST_LEVELS for covariate in self.covariates] + [False, False]


def _covariate(name: str, column: Column, coded: bool) -> Covariate:
    if isinstance(column, pd.Categorical) or (coded and len(pd.unique(column)) <= 20):
        category = as_category(column)
        spelling = name if isinstance(column, pd.Categorical) else f"C({name})"
        return Covariate(spelling, np.where(category.isna(), np.nan, category.codes), len(category.categories))
    return Covariate(name, np.where(np.isfinite(column), column, np.nan))
