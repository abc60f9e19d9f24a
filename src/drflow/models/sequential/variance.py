"""The outcome model under which AIPW has the least variance: step 2 of Rotnitzky et al. (2012).

If the propensity models are right, a term's influence function is I (M - U(eta)) - rho'S. M = w b (Y - h) is the
weighted estimating function, U the augmentation by the outcome model m(eta), and S the propensity models' scores.
The row I turns an estimating function into the term's error.

Its mean square often has no clear minimum: U's columns (w - 1) X lie almost in the span of S = (A - pi) W, and a
logistic m can gain for ever by growing steeper. So a move away from the first fit is penalised by its mean square on
the rows, which no covariate's units affect. Any eta leaves the estimator doubly robust.

A term's search moves only the coefficients that it depends on. The others would move by rounding error alone, which
step 3 would take for a covariate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add
from drflow.inference.solvers.linalg import block_diagonal, inverse_root, project, pseudo_inverse
from drflow.inference.solvers.losses import GAUSSIAN, Family
from drflow.inference.solvers.products import Block, combination, inner_products, places, totals
from drflow.inference.solvers.ridge import iterated_ridge, penalised_search
from drflow.models.regression import OBSERVED, Fit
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
    gradients = [np.nan_to_num(term.gradient(beta)) for term in terms]
    return [shared.variance(gradient).minimiser() if gradient.any() else first for gradient in gradients]


@dataclass(frozen=True, eq=False)
class Piece:
    """The coefficients of one group in one fit."""

    number: int  # of the fit, among those of all outcomes and visits
    group: int
    eta: Array
    serves: Array  # which parameters of the target depend on them
    metric: Array  # G (R, k, k) such that d'G d is the mean square change of the predictor, for a move d


@dataclass(frozen=True)
class Start:
    """Step 1's results, and what every term's search takes from them."""

    batch: Batch
    problem: Problem
    beta: Array
    fits: OutcomeFits

    @property
    def family(self) -> Family:
        return self.fits[0][0].model.family

    @cached_property
    def shares(self) -> Array:
        """The weights of En."""
        return self.batch.weights / self.batch.weights.sum(axis=1, keepdims=True)

    @cached_property
    def pieces(self) -> list[Piece]:
        fits = [(y, fit) for y, visits in zip(self.problem.outcomes, self.fits, strict=True) for fit in visits]
        pieces = []
        for number, (outcome, fit) in enumerate(fits):
            for group, (part, basis) in enumerate(zip(fit.model.group_fits, fit.model.bases, strict=True)):
                shares = self.shares[:, part.rows]
                serves: Array = np.logical_or(outcome.design[part.rows].any(axis=0), self.problem.link is not None)
                metric = basis.gram(shares) / (shares.sum(axis=1) + 1e-300)[:, None, None]
                pieces.append(Piece(number, group, fit.coefficients[group], serves, metric))
        return pieces

    def fits_with(self, moved: dict[Piece, Array]) -> OutcomeFits:
        etas = iter(moved.get(piece, piece.eta) for piece in self.pieces)
        return [[Fit(fit.model, [next(etas) for _ in fit.coefficients]) for fit in visits] for visits in self.fits]

    @cached_property
    def slope(self) -> Array:
        """Of the inverse link at an average outcome, (R,)."""
        outcomes, steps = self.problem.outcomes, self.problem.steps
        sums = self.shares @ add([outcome.values for outcome in outcomes])
        observed = self.shares @ add([1.0 * steps[outcome.last].uncensored for outcome in outcomes])
        return self.family.mu_eta(sums / observed)

    @cached_property
    def _scores(self) -> list[Block]:
        mechanisms = _flat([step.mechanisms for step in self.problem.steps])
        scores = _flat([mechanism.scores(self.batch) for mechanism in mechanisms])
        matrices = [fit.model.taken.matrix for fit in self.fits[-1]]
        return [[columns.sharing(matrices) for columns in block] for block in scores]

    @cached_property
    def _whiten(self) -> Array:
        return inverse_root(inner_products(self._scores, self.shares))

    def beyond_scores(self, values: Array) -> Array:
        """The residuals (R, n) from a regression on S."""
        rho = project(self._whiten, project(self._whiten.mT, totals(self._scores, self.shares * values)))
        return values - combination(self._scores, rho)

    def products_beyond_scores(self, columns: Sequence[Block]) -> Array:
        """En[C C'] for the residuals C of these columns from their regressions on S."""
        products = inner_products(columns, self.shares, self._scores)
        own, cross = np.split(products, [products.shape[1]], axis=2)
        explained = cross @ self._whiten
        return own - explained @ explained.mT

    @cached_property
    def curvature_by_arm(self) -> Array | None:
        """Where each piece serves one parameter, the terms' first Gauss-Newton matrices are multiples of this one."""
        if any(piece.serves.sum() != 1 for piece in self.pieces):
            return None
        whole = self._variance(np.ones_like(self.beta), self.pieces)
        return self.products_beyond_scores(whole.derivatives(whole.predictions(whole.eta)))

    @cached_property
    def _inverse_information(self) -> Array:
        """Of the target model. Its diagonal is made 1 first, so that no column's units pass for a lack of rank."""
        information = self.problem.observed_target.information(self.problem.outcome_weights(self.batch), self.beta)
        lengths = np.sqrt(np.diagonal(information, axis1=1, axis2=2)) + 1e-100
        units = lengths[:, :, None] * lengths[:, None, :]
        return pseudo_inverse(information / units) / units

    def variance(self, gradient: Array) -> "Variance":
        """Of the term that has this gradient (R, p) in beta."""
        pieces = [piece for piece in self.pieces if gradient[:, piece.serves].any()]
        return self._variance(project(self._inverse_information, gradient), pieces)

    def _variance(self, direction: Array, pieces: Sequence[Piece]) -> "Variance":
        fixed, by_outcome = zip(*(self._expand(outcome, direction) for outcome in self.problem.outcomes), strict=True)
        multipliers, models = _flat(by_outcome), [fit.model for fit in _flat(self.fits)]
        size = np.mean([np.vecdot(self.shares, add(list(m.values())) ** 2) for m in multipliers], axis=0)
        blocks = [models[piece.number].scaled(piece.group, multipliers[piece.number]) for piece in pieces]
        return Variance(self, direction, add(fixed), pieces, blocks, size)

    def _expand(self, outcome: Outcome, direction: Array) -> tuple[Array, list[Multipliers]]:
        """One outcome's I (M - U), as the part without m and the multipliers of each visit's m. With s = I b, it is

        sum_a s(a) (m_1(a) - h(a)) + sum_j w_j s (m_(j+1) - m_j), where the m after the last visit is Y.
        """
        measure = self.problem.steps[0].measure
        fixed = np.zeros((len(direction), 1))
        multipliers: list[Multipliers] = [{}]
        for level, b in enumerate(map(outcome.target_designs[0].brief, range(len(measure)))):
            multipliers[0][level] = direction * measure[level] @ b.T
            fixed = fixed - multipliers[0][level] * self.problem.target.mean(self.beta, b)
        taken = 0 if len(measure) == 1 else None
        for visit, w in enumerate(self.problem.weights(self.batch)[: outcome.last + 1]):
            weighted = w * (direction @ outcome.target_designs[visit].brief(OBSERVED).T)
            multipliers[visit][taken] = multipliers[visit].get(taken, 0.0) - weighted
            if visit < outcome.last:
                multipliers.append({0: weighted})
        return fixed + weighted * outcome.values, multipliers


@dataclass(frozen=True)
class Variance:
    """Equation (12) for one term: En[(fixed + sum multiplier * m(eta) - rho'S)^2], at the best rho."""

    start: Start
    direction: Array  # I
    fixed: Array
    pieces: Sequence[Piece]
    blocks: Sequence[Block]  # for each piece, its designs with their multipliers as scales
    size: Array  # the multipliers' mean square

    @cached_property
    def eta(self) -> Array:
        """Step 1's coefficients (R, k), side by side."""
        return np.hstack([piece.eta for piece in self.pieces])

    def minimiser(self) -> OutcomeFits:
        metric = (self.size * self.start.slope**2)[:, None, None] * block_diagonal([p.metric for p in self.pieces])
        if self.start.family is GAUSSIAN:
            descent, curvature = self.squares(self.eta)[1]()
            eta = self.eta + iterated_ridge(curvature, descent, LINEAR_PENALTY * metric)
        else:
            eta = penalised_search(self.squares, self.eta, LINK_PENALTY * metric)
        return self.start.fits_with({p: eta[:, at] for p, at in zip(self.pieces, places(self.blocks), strict=True)})

    def predictions(self, eta: Array) -> list[list[Array]]:
        """m, for each design of each block."""
        mean, blocks = self.start.family.mean, zip(self.blocks, places(self.blocks), strict=True)
        return [[mean(design.predictor(eta[:, at])) for design in block] for block, at in blocks]

    def derivatives(self, predictions: Sequence[Sequence[Array]]) -> Sequence[Block]:
        """Of sum multiplier * m, in eta."""
        if (family := self.start.family) is GAUSSIAN:
            return self.blocks
        return [
            [design.times(family.mu_eta(m)) for design, m in zip(block, means, strict=True)]
            for block, means in zip(self.blocks, predictions, strict=True)
        ]

    def squares(self, eta: Array) -> tuple[Array, Callable[[], tuple[Array, Array]]]:
        """Its value (R,), and the way to minus the gradient and the Gauss-Newton matrix of half of it."""
        start, predictions = self.start, self.predictions(eta)
        terms = [design.scale * m for design, m in zip(_flat(self.blocks), _flat(predictions), strict=True)]
        residual = start.beyond_scores(add([self.fixed, *terms]))
        weighted = start.shares * residual

        def slopes() -> tuple[Array, Array]:
            columns = self.derivatives(predictions)
            shared = self._from(start.curvature_by_arm) if eta is self.eta else None
            return -totals(columns, weighted), start.products_beyond_scores(columns) if shared is None else shared

        return np.vecdot(weighted, residual), slopes

    def _from(self, by_arm: Array | None) -> Array | None:
        if by_arm is None:
            return None
        pieces = self.start.pieces
        sizes = [piece.eta.shape[1] for piece in pieces]
        own = np.flatnonzero(np.repeat([piece in self.pieces for piece in pieces], sizes))
        factors = self.direction[:, np.repeat([piece.serves.argmax() for piece in pieces], sizes)[own]]
        return by_arm[:, own[:, None], own] * factors[:, :, None] * factors[:, None, :]


def _flat(nested: Sequence[Sequence[_Item]]) -> list[_Item]:
    return [item for items in nested for item in items]
