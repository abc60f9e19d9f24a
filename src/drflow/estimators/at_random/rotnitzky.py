"""The three-step estimator of Rotnitzky, Lei, Sued and Robins (2012)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.nuisance.gates.gate import NO_SUPPORT
from drflow.nuisance.regression import Fit
from drflow.numerics import Array
from drflow.numerics.autodiff import total
from drflow.numerics.linalg import project, pseudo_inverse, solve_symmetric
from drflow.numerics.products import constant, inner_products
from drflow.numerics.roots import least_squares
from drflow.sequential.problem import Endpoint, Problem
from drflow.sequential.recursion import chains, plug_in

# With a logit or log link, step 2 is not convex and may have no minimum. Any point gives a consistent estimator,
# so the search ends after this many Levenberg-Marquardt steps, or once the gain is below this share of the variance.
SEARCH_STEPS = 5
SEARCH_TOLERANCE = 1e-8

# For each endpoint, the outcome model's fit at each step.
Fits = list[list[Fit]]


def rotnitzky(batch: Batch, problem: Problem) -> Array:
    """A doubly robust plug-in estimate. If the propensity models are right, then each reported term has no more
    asymptotic variance than under weighting, or under AIPW with any coefficients in the outcome model.
    """
    weights = tilted_weights(batch, problem)
    return plug_in(batch, problem, lambda step: step.weighted_fit(weights).prediction)


def tilted_weights(batch: Batch, problem: Problem) -> list[Array]:
    # Step 1: the weighted outcome regression.
    weights = problem.weights(batch)
    beta = plug_in(batch, problem, lambda step: step.weighted_fit(weights).prediction)
    found = chains(batch, problem, lambda step: step.weighted_fit(weights).prediction)
    first = [[step.weighted_fit(weights) for step, _ in chain] for _, chain in found]

    # Step 2: for each term, the outcome model that minimises its variance.
    inverse = pseudo_inverse(problem.observed_target.information(problem.endpoint_weights(batch), beta))
    gradients = [np.nan_to_num(term.gradient(beta)) for term in problem.estimand.terms]
    variance = _Variance(batch, problem, beta, first)
    candidates = [first, *(variance.minimiser(project(inverse, gradient)) for gradient in gradients)]

    # Step 3: refit the propensity models with the covariates w b (m - h) of every candidate.
    tilted: list[Array] = []
    for index, step in enumerate(problem.steps):
        probabilities = []
        for position, gate in enumerate(step.gates):
            inverse_so_far = step.inverse_of(batch, [each.probability(batch) for each in step.gates[: position + 1]])
            columns = []
            for option in (None, *range(len(step.measure))):
                own = inverse_so_far.at(option)
                scale = own * (own < 1 / NO_SUPPORT) * (weights[index - 1] if index else 1.0)
                columns.append(_residuals(problem, beta, candidates, index, option))
                columns[-1] *= scale[:, None, :]
            probabilities.append(gate.tilted(batch, columns[0], columns[1:]))
        own = step.inverse_of(batch, probabilities).taken * step.passed
        solved(own, "Its extended propensity model did not converge. Use fewer terms.")
        tilted.append(own * tilted[-1] if tilted else own)
    return tilted


def _residuals(problem: Problem, beta: Array, candidates: Sequence[Fits], index: int, option: int | None) -> Array:
    """b (m - h) at one step for each candidate, summed over the endpoints that lie beyond it: (R, K p, n)."""
    blocks = []
    for fits in candidates:
        parts = []
        for endpoint, own in zip(problem.endpoints, fits, strict=True):
            if index <= endpoint.last:
                columns = endpoint.instruments[index].at(option)
                residual = own[index].prediction.at(option) - problem.target.mean(beta, columns)
                # Where m is h, rounding error must not become a covariate.
                residual *= np.abs(residual) > 1e-11 * np.abs(endpoint.outcome).max()
                parts.append(residual[:, None, :] * columns.T)
        blocks.append(total(parts))
    return np.concatenate(blocks, axis=1)


@dataclass
class _Variance:
    """En[(s'(M - U) - rho'S)^2] of equation (12), as a function of the outcome models' coefficients and rho."""

    batch: Batch
    problem: Problem
    beta: Array
    first: Fits

    def __post_init__(self) -> None:
        self.scores = [pair for step in self.problem.steps for gate in step.gates for pair in gate.scores(self.batch)]
        self.shares = self.batch.weights / self.batch.weights.sum(axis=1, keepdims=True)
        self.family = self.first[0][0].model.family
        # Least squares judges rank relatively, so the scores need the scale of the other columns.
        if self.first[0][0].model.family_name == "poisson":
            mean = max(1.0, self.problem.endpoints[0].outcome.mean())
            self.scores = [(scale * mean, columns) for scale, columns in self.scores]

    def minimiser(self, direction: Array) -> Fits:
        """`direction` (R, p) turns the estimating function into one term's influence function."""
        size = np.sqrt((self.shares * (direction @ self.problem.endpoints[0].design.T) ** 2).sum(axis=1, keepdims=True))
        direction = direction / np.where(size > 0, size, 1.0)
        expansions = [self._expand(endpoint, direction) for endpoint in self.problem.endpoints]
        fixed = total([own for own, _ in expansions])
        multipliers = [each for _, own in expansions for each in own]
        start = np.hstack([each for own in self.first for fit in own for each in fit.coefficients])
        fitted, scores = start.shape[1], sum(columns(slice(0, 1)).shape[1] for _, columns in self.scores)

        def squares(coefficients: Array) -> tuple[Array, Array, Array]:
            residual, blocks = fixed, []
            fits = self.first if coefficients is origin else self._unpack(coefficients)
            for fit, own in zip((fit for each in fits for fit in each), multipliers, strict=True):
                residual = residual + total([own[a] * fit.prediction.at(a) for a in own])
                slopes = {a: -own[a] * self.family.slope(fit.prediction.at(a)) for a in own}
                blocks.append([(slopes[a], partial(fit.model.dense, fit.model.setting(a))) for a in own])
            products = inner_products([*blocks, *([each] for each in self.scores), [(residual, constant)]], self.shares)
            # The residual, less rho'S, as a combination of those columns.
            less = np.hstack([np.zeros_like(start), -coefficients[:, fitted:], np.ones((len(start), 1))])
            against = project(products, less)
            return (less * against).sum(axis=1), against[:, :-1], products[:, :-1, :-1]

        origin = np.hstack([start, np.zeros((len(start), scores))])
        if self.first[0][0].model.family_name == "gaussian":
            _, score, matrix = squares(origin)
            return self._unpack(origin + solve_symmetric(matrix, score))
        return self._unpack(least_squares(squares, origin, SEARCH_STEPS, SEARCH_TOLERANCE)[0])

    def _expand(self, endpoint: Endpoint, direction: Array) -> tuple[Array, list[dict[int | None, Array]]]:
        """s'(M - U) = fixed + sum over steps and options of multiplier * m."""
        weights, measure = self.problem.weights(self.batch), self.problem.steps[0].measure
        fixed = np.zeros_like(self.shares)
        multipliers: list[dict[int | None, Array]] = [{}]
        for option, columns in enumerate(endpoint.instruments[0].options):
            multipliers[0][option] = direction @ columns.T * measure[option]
            fixed -= multipliers[0][option] * self.problem.target.mean(self.beta, columns)
        for index, instrument in enumerate(endpoint.instruments):
            weighted = weights[index] * (direction @ instrument.taken.T)
            if len(measure) == 1:
                multipliers[index][0] = multipliers[index][0] - weighted
            else:
                multipliers[index][None] = -weighted
            if index < endpoint.last:
                multipliers.append({0: weighted})
        return fixed + weighted * endpoint.outcome, multipliers

    def _unpack(self, coefficients: Array) -> Fits:
        sizes = [each.shape[1] for own in self.first for fit in own for each in fit.coefficients]
        pieces = iter(np.split(coefficients, np.cumsum(sizes), axis=1))
        return [[Fit(fit.model, [next(pieces) for _ in fit.coefficients]) for fit in own] for own in self.first]
