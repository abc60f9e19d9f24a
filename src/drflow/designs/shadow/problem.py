"""Estimating gamma from a shadow variable Z: equations (6) and (7) of Miao and Tchetgen Tchetgen (2016)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from drflow.designs.shared.tilting import calibration, capped, odds_of, solve_alpha
from drflow.errors import NoSolution
from drflow.inference.estimation import Estimand, solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate, implicit, is_traced, jacobian, stop_gradient
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.inference.solvers.roots import find_root
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import DesignMatrix, WorkingModel
from drflow.models.sequential.target import Target

# gamma times the outcome's standard deviation is scanned over these values.
SCAN = np.linspace(-6, 6, 49)


@dataclass(frozen=True)
class Shadow:
    """The log odds ratio is (V gamma) Y. Inside, V is orthonormal and Y standardised."""

    estimand: Estimand
    mechanism: Missingness
    outcome_model: WorkingModel  # of Y among those observed
    shadow_model: WorkingModel  # of Z on covariates and Y, with the counterfactuals Y = 0 and Y = 1
    shadow: Array
    modifiers: Array  # V
    target: Target
    weights: Array  # of the full sample
    truncation: float

    @property
    def observed(self) -> Array:
        return self.mechanism.observed

    @property
    def outcome(self) -> Array:
        return self.outcome_model.fitted_response

    @property
    def design(self) -> Array:
        return self.target.designs[0]

    @cached_property
    def spread(self) -> float:
        return 0.5 if self.outcome_model.family_name == "binomial" else float(self.outcome[self.observed > 0].std())

    @cached_property
    def transform(self) -> Array:
        """From the inner gamma to the reported one."""
        return orthonormalise(triangle(self.modifiers))[0] / self.spread

    @cached_property
    def per_unit_of_outcome(self) -> DesignMatrix:
        """The change in the shadow model's design. A difference of two predictions would lose the slope's digits."""
        at_zero, at_one = self.shadow_model.counterfactuals
        return DesignMatrix(at_one.matrix - at_zero.matrix, at_zero.fit_groups)

    def constant(self, values: Array) -> Array:
        """The inner gamma for log odds ratios, per standard deviation, that do not depend on covariates."""
        return np.outer(values, (self.modifiers @ self.transform).mean(axis=0) * self.spread)

    @property
    def cost(self) -> int:
        """How many numbers the equations need for each subject, beside a linear form's."""
        return 1

    def at(self, batch: Batch, gamma: Array) -> "ShadowFit":
        return ShadowFit(batch, self, gamma)

    def at_root(self, index: int) -> "ShadowFit":
        return self.at(self._full(1), self.roots[index][None])

    def _equations(self, batch: Batch, gamma: Array) -> Array:
        return self.at(batch, gamma).equations()

    def _root(self, batch: Batch, start: Array) -> Array:
        @lru_cache(maxsize=1)
        def among(*active: int) -> Callable[[Array], Array]:
            whole = len(active) == len(start)
            return partial(self._equations, batch if whole else Batch(batch.weights[[*active]], batch.full_sample))

        return find_root(
            lambda gamma, active: among(*active)(gamma),
            lambda gamma, active: -jacobian(among(*active), gamma),
            start,
            tolerance=1e-11,
        )

    @cached_property
    def profile(self) -> Array:
        """The equation for a constant gamma along `SCAN`, on the full sample."""
        pieces = np.array_split(SCAN, min(len(SCAN), 1 + len(self.observed) * self.cost // 20_000))
        values = [self._equations(self._full(len(piece)), self.constant(piece)) for piece in pieces]
        return np.vstack(values) @ self.constant(np.ones(1))[0]

    def _full(self, copies: int) -> Batch:
        return Batch(np.tile(self.weights, (copies, 1)), full_sample=True)

    @cached_property
    def roots(self) -> Array:
        """The distinct solutions on the full sample, the nearest to zero first."""
        left, right = self.profile[:-1], self.profile[1:]
        crossing = np.flatnonzero((left * right <= 0) & (left != right))
        starts = SCAN[crossing] + (SCAN[1] - SCAN[0]) * left[crossing] / (left - right)[crossing]
        if self.modifiers.shape[1] > 1:
            starts = np.append(starts, 0.0)
        solutions = self._root(self._full(len(starts)), self.constant(starts)) if len(starts) else np.zeros((0, 1))
        kept: list[Array] = []
        for root in sorted(solutions[np.linalg.norm(solutions, axis=1) < 2 * SCAN[-1]], key=np.linalg.norm):
            if all(np.linalg.norm(root - other) > 1e-5 for other in kept):
                kept.append(root)
        return np.array(kept)

    def fit(self, batch: Batch) -> "ShadowFit":
        """At the root nearest to zero; for a resample, at the root that Newton's method reaches from that one."""
        return batch.once(lambda: self._fit(batch), self)

    def _fit(self, batch: Batch) -> "ShadowFit":
        if not len(self.roots):
            raise NoSolution(
                "No gamma explains the shadow variable's values among the missing: its equation has no root. The "
                "shadow variable may be weak, or may affect who is observed. Use the design 'nonmonotone' instead."
            )
        numbers = Batch(stop_gradient(batch.weights), batch.full_sample)
        gamma = np.tile(self.roots[0], (len(numbers.weights), 1))
        if not batch.full_sample:
            gamma = self._root(numbers, gamma)
            gamma[~(np.linalg.norm(gamma, axis=1) < 2 * SCAN[-1])] = np.nan
        if is_traced(batch.weights):
            information = -jacobian(partial(self._equations, numbers), gamma)
            gamma = implicit(gamma, self._equations(batch, gamma), information)
        return self.at(batch, solved(gamma, "The equation for gamma has no root."))


@dataclass(frozen=True)
class ShadowFit:
    batch: Batch
    problem: Shadow
    gamma: Array

    @cached_property
    def log_odds_ratio(self) -> Array:
        """For each row, per unit of the outcome."""
        return self.gamma @ (self.problem.modifiers @ self.problem.transform).T

    @cached_property
    def tilt(self) -> Array:
        """The log odds ratio at each observed outcome, against their mean."""
        problem = self.problem
        return self.log_odds_ratio * (problem.outcome - problem.outcome[problem.observed > 0].mean()) * problem.observed

    @cached_property
    def exact_odds(self) -> Array:
        """o = R exp(-H alpha + gamma Y), with alpha from sum (R + o - 1) H = 0."""
        mechanism = self.problem.mechanism
        glm = calibration(mechanism, 0, self.tilt, self.batch.weights)
        return odds_of(mechanism, 0, glm, solve_alpha(mechanism, 0, glm))

    @property
    def odds(self) -> Array:
        return capped(self.exact_odds, self.problem.truncation)

    @cached_property
    def variance(self) -> Array:
        """Of a gaussian outcome about its regression, among those observed."""
        weights = self.batch.weights * self.problem.observed
        residual = self.problem.outcome - self.problem.outcome_model.refit(self.batch).prediction.taken
        return (weights * residual**2).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)

    @cached_property
    def predictor(self) -> Array:
        """The link of M0, the mean among the missing: equation (5)."""
        model = self.problem.outcome_model
        shift = self.log_odds_ratio * self.variance if model.family_name == "gaussian" else self.log_odds_ratio
        return model.refit(self.batch).predictor(model.taken) + shift

    @cached_property
    def mean_of_missing(self) -> Array:
        return self.problem.outcome_model.family.mean(self.predictor)

    def shadow_of_missing(self) -> Array:
        """E(Z | missing, X)."""
        model, mean = self.problem.shadow_model, self.mean_of_missing
        fit = model.refit(self.batch)
        if self.problem.outcome_model.family_name == "binomial":
            return (1 - mean) * fit.prediction.at(0) + mean * fit.prediction.at(1)
        base, slope = fit.predictor(model.counterfactuals[0]), fit.predictor(self.problem.per_unit_of_outcome)
        if model.family_name == "gaussian":
            return base + slope * mean
        # A binary Z is not linear in a gaussian Y, so integrate over Y.
        nodes, mass = np.polynomial.hermite_e.hermegauss(24)
        values = [model.family.mean(base + slope * (mean + node * np.sqrt(self.variance))) for node in nodes]
        return add([value * share for value, share in zip(values, mass / mass.sum(), strict=True)])

    def equations(self) -> Array:
        """En[(R + o - 1) V (Z - E(Z | missing, X))], in standard deviations of Z."""
        problem, weights = self.problem, self.batch.weights
        residual = (problem.observed + self.exact_odds - 1) * (problem.shadow - self.shadow_of_missing())
        columns = problem.modifiers @ problem.transform * problem.spread / problem.shadow.std()
        return (weights * residual) @ columns / stop_gradient(weights).sum(axis=1, keepdims=True)

    def regress(self, outcome: Array, weights: Array | float = 1.0) -> Array:
        """The target model, fitted to a pseudo-outcome."""
        whole = self.batch.weights * weights
        return self.problem.target.solve([whole], (whole * outcome) @ self.problem.design)

    def filled_in(self, mean_of_missing: Array) -> Array:
        """R Y + (1 - R) M. A missing Y is stored as 0."""
        return self.problem.outcome + (1 - self.problem.observed) * mean_of_missing

    def estimate(self, outcome: Array, weights: Array | float = 1.0) -> Array:
        """The target's parameters, and then gamma."""
        return concatenate([self.regress(outcome, weights), self.gamma @ self.problem.transform.T])
