"""The outcome model under which AIPW has the least variance: step 2 of Rotnitzky et al. (2012).

If the propensity models are right, a term's influence function is I (M - U(eta)) - rho'S. M = w b (Y - h) is the
weighted estimating function, U the augmentation by the outcome model m(eta), and S the propensity models' scores.
The row I turns an estimating function into the term's error.

Its mean square often has no clear minimum: U's columns (w - 1) X lie almost in the span of S = (A - pi) W, and a
logistic m can gain for ever by growing steeper. So a move away from the first fit is penalised by its mean square on
the rows, which no covariate's units affect. Any eta leaves the estimator doubly robust.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.inference.solvers.linalg import block_diagonal, inverse_root, project, pseudo_inverse
from drflow.inference.solvers.products import Scaled, constant, inner_products
from drflow.inference.solvers.ridge import iterated_ridge, penalised_search
from drflow.models.regression import Fit
from drflow.models.sequential.problem import Outcome, Problem

# As shares of the variance that a move would add on its own. Real data inform directions down to about 1e-7, and
# below 1e-9 rounding error takes over.
LINEAR_PENALTY = 3e-8
LINK_PENALTY = 1e-3

# For each outcome, its model's fit at each visit.
OutcomeFits = list[list[Fit]]
# What multiplies one fit's predictions (R, n), at the treatment taken (None) and under each level.
Multipliers = dict[int | None, Array]
_Item = TypeVar("_Item")


def least_variance_fits(batch: Batch, problem: Problem, beta: Array, first: OutcomeFits) -> list[OutcomeFits]:
    """For each target, the fits that minimise equation (12), from the `first` ones and their `beta`."""
    shared = Start(batch, problem, beta, first)
    terms = [term for term in problem.estimand.terms if term.name in problem.targets or not problem.targets]
    return [shared.variance(np.nan_to_num(term.gradient(beta))).minimiser() for term in terms]


@dataclass(frozen=True)
class Start:
    """Step 1's results, and what every term's search takes from them."""

    batch: Batch
    problem: Problem
    beta: Array
    fits: OutcomeFits

    @cached_property
    def shares(self) -> Array:
        """The weights of En."""
        return self.batch.weights / self.batch.weights.sum(axis=1, keepdims=True)

    @cached_property
    def eta(self) -> Array:
        """The coefficients (R, k) of all outcomes, visits and groups, side by side."""
        return np.hstack([group for fit in _flat(self.fits) for group in fit.coefficients])

    def fits_at(self, eta: Array) -> OutcomeFits:
        sizes = [group.shape[1] for fit in _flat(self.fits) for group in fit.coefficients]
        pieces = iter(np.split(eta, np.cumsum(sizes), axis=1))
        return [[Fit(fit.model, [next(pieces) for _ in fit.coefficients]) for fit in visits] for visits in self.fits]

    @cached_property
    def scores(self) -> list[Scaled]:
        mechanisms = _flat([step.mechanisms for step in self.problem.steps])
        return _flat([mechanism.scores(self.batch) for mechanism in mechanisms])

    @cached_property
    def metric(self) -> Array:
        """G (R, k, k) such that d'G d is the mean square change of m, for a small move d at an average outcome."""
        blocks = [
            basis.gram(self.shares[:, part.rows]) / (self.shares[:, part.rows].sum(axis=1) + 1e-300)[:, None, None]
            for fit in _flat(self.fits)
            for part, basis in zip(fit.model.group_fits, fit.model.bases, strict=True)
        ]
        outcomes, steps = self.problem.outcomes, self.problem.steps
        sums = self.shares @ add([outcome.values for outcome in outcomes])
        observed = self.shares @ add([1.0 * steps[outcome.last].uncensored for outcome in outcomes])
        return block_diagonal(blocks) * self.fits[0][0].model.family.mu_eta(sums / observed)[:, None, None] ** 2

    @cached_property
    def _inverse_information(self) -> Array:
        """Of the target model. Its diagonal is made 1 first, so that no column's units pass for a lack of rank."""
        information = self.problem.observed_target.information(self.problem.outcome_weights(self.batch), self.beta)
        lengths = np.sqrt(np.diagonal(information, axis1=1, axis2=2)) + 1e-100
        units = lengths[:, :, None] * lengths[:, None, :]
        return pseudo_inverse(information / units) / units

    def variance(self, gradient: Array) -> "Variance":
        """Of the term that has this gradient (R, p) in beta."""
        direction = project(self._inverse_information, gradient)
        fixed, multipliers = zip(*(self._expand(outcome, direction) for outcome in self.problem.outcomes), strict=True)
        return Variance(self, add(fixed), _flat(multipliers))

    def _expand(self, outcome: Outcome, direction: Array) -> tuple[Array, list[Multipliers]]:
        """One outcome's I (M - U), as the part without m and the multipliers of each visit's m. With s = I b, it is

        sum_a s(a) (m_1(a) - h(a)) + sum_j w_j s (m_(j+1) - m_j), where the m after the last visit is Y.
        """
        measure = self.problem.steps[0].measure
        fixed = np.zeros_like(self.shares)
        multipliers: list[Multipliers] = [{}]
        for level, b in enumerate(outcome.target_designs[0].counterfactuals):
            multipliers[0][level] = direction @ b.T * measure[level]
            fixed -= multipliers[0][level] * self.problem.target.mean(self.beta, b)
        taken = 0 if len(measure) == 1 else None
        for visit, w in enumerate(self.problem.weights(self.batch)[: outcome.last + 1]):
            weighted = w * (direction @ outcome.target_designs[visit].taken.T)
            multipliers[visit][taken] = multipliers[visit].get(taken, 0.0) - weighted
            if visit < outcome.last:
                multipliers.append({0: weighted})
        return fixed + weighted * outcome.values, multipliers


@dataclass(frozen=True)
class Variance:
    """Equation (12) for one term: En[(fixed + sum multiplier * m(eta) - rho'S)^2], at the best rho."""

    start: Start
    fixed: Array
    multipliers: Sequence[Multipliers]

    def minimiser(self) -> OutcomeFits:
        start = self.start
        size = np.mean([(start.shares * add(list(m.values())) ** 2).sum(axis=1) for m in self.multipliers], axis=0)
        metric = size[:, None, None] * start.metric
        if start.fits[0][0].model.family_name == "gaussian":
            _, descent, curvature = self.squares(start.eta)
            return start.fits_at(start.eta + iterated_ridge(curvature, descent, LINEAR_PENALTY * metric))
        return start.fits_at(penalised_search(self.squares, start.eta, LINK_PENALTY * metric))

    def squares(self, eta: Array) -> tuple[Array, Array, Array]:
        """Its value (R,), then minus the gradient and the Gauss-Newton matrix of half of it."""
        influence, derivatives = self.fixed, []
        fits = self.start.fits if eta is self.start.eta else self.start.fits_at(eta)
        for fit, multipliers in zip(_flat(fits), self.multipliers, strict=True):
            model, m = fit.model, fit.prediction
            influence = influence + add([factor * m.at(a) for a, factor in multipliers.items()])
            slopes = {a: factor * model.family.mu_eta(m.at(a)) for a, factor in multipliers.items()}
            derivatives.append([(slope, partial(model.dense, model.design_at(a))) for a, slope in slopes.items()])
        products = self._products_beyond_scores([*derivatives, [(influence, constant)]], eta.shape[1] + 1)
        return products[:, -1, -1], -products[:, :-1, -1], products[:, :-1, :-1]

    def _products_beyond_scores(self, columns: Sequence[Sequence[Scaled]], count: int) -> Array:
        """En[C C'] for the residuals C of `count` columns from their regressions on S."""
        start = self.start
        products = inner_products([*columns, *([score] for score in start.scores)], start.shares)
        whiten = start.batch.once(lambda: inverse_root(products[:, count:, count:]), start.scores)
        explained = products[:, :count, count:] @ whiten
        return products[:, :count, :count] - explained @ explained.mT


def _flat(nested: Sequence[Sequence[_Item]]) -> list[_Item]:
    return [item for items in nested for item in items]
