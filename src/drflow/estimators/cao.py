"""AIPW with the outcome model that minimises its variance (Cao, Tsiatis and Davidian, 2009)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drflow.estimators.arms import Arm, by_arm
from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import implicit, is_traced, stop_gradient, take
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.linalg import inverse_root, project
from drflow.inference.solvers.losses import GAUSSIAN, POISSON, Family
from drflow.inference.solvers.products import Block, Scaled, combination, inner_products, totals
from drflow.inference.solvers.roots import least_squares
from drflow.models.sequential.problem import Problem


def cao(batch: Batch, problem: Problem) -> Array:
    """En[m + A (Y - m) / pi], where eta and c minimise En[A (1 - pi) / pi^2 (Y - m(eta) - c' pi W)^2].

    eta holds the coefficients of m. The term in c allows for the estimation of pi: it stays outside the link, and out
    of the final predictions. Consistent if either model is right.
    """
    return by_arm(batch, problem, _mean)


def _mean(arm: Arm) -> Array:
    m = arm.family.mean(_least_variance_coefficients(arm) @ arm.outcome_design.T)
    return arm.average(m + arm.observed * (arm.outcome - m) / arm.probability)


def _least_variance_coefficients(arm: Arm) -> Array:
    """eta, searched for from the ordinary fit. The sandwich takes its derivatives from the normal equations."""
    regression = _Regression.of(arm)
    numbers = replace(regression, weights=stop_gradient(regression.weights), pi=stop_gradient(regression.pi))
    predictor = arm.step.model.refit(arm.batch).predictor(arm.step.model.design_at(arm.level))
    ordinary = stop_gradient(predictor) @ arm.outcome_design / len(arm.observed)
    start = np.hstack([ordinary, np.zeros((len(ordinary), numbers.propensity_design.shape[1]))])
    theta = numbers.profiled(least_squares(numbers, start))
    solved(theta, "Its least squares fit of the outcome model did not converge. Use fewer terms.")
    if is_traced(regression.weights):
        m, residual, derivatives = numbers.linearised(theta)
        if arm.family.mu_eta(m).min() < 1e-12:
            arm.batch.remarks.append("Its outcome fit is separated, so the limit of the fitted values is used.")
        theta = implicit(theta, regression.normal_equations(theta), numbers.hessians(m, residual, derivatives)[0])
    return theta[:, : ordinary.shape[1]]


@dataclass(frozen=True)
class _Regression:
    """Weighted least squares of Y on m(eta) + c' pi W among those observed, in theta = (eta, c)."""

    family: Family
    outcome: Array  # (n,)
    design: Array  # of m, (n, k)
    propensity_design: Array  # W, (n, q)
    pi: Array  # in the units of the derivatives of m, as least squares judges rank relatively, (R, n)
    weights: Array  # (1 - pi) / pi^2, summing to 1, (R, n)

    @classmethod
    def of(cls, arm: Arm) -> "_Regression":
        observed, pi = np.flatnonzero(arm.observed), arm.probability
        outcome, weights = arm.outcome[observed], take(arm.weights * (1 - pi) / pi**2, observed)
        size = (outcome.mean() or 1.0) if arm.family is POISSON else 1.0
        x, w = (take(design.T, observed).T for design in (arm.outcome_design, arm.propensity_design))
        shares = weights / stop_gradient(weights).sum(axis=1, keepdims=True)
        return cls(arm.family, outcome, x, w, take(pi, observed) * size, shares)

    @cached_property
    def scores(self) -> Block:
        """pi W."""
        return [Scaled.of(self.pi, self.propensity_design)]

    def profiled(self, theta: Array) -> Array:
        """Under a log link: the same eta, and c from the linear regression of Y - m on pi W.

        There c can cancel most of a large exp(X eta), and a joint search would creep along that curved valley.
        """
        if self.family is not POISSON:
            return theta
        eta = theta[:, : self.design.shape[1]]
        moments = totals([self.scores], self.weights * (self.outcome - self.family.mean(eta @ self.design.T)))
        return np.hstack([eta, project(self._whiten, project(self._whiten.mT, moments))])

    @cached_property
    def _whiten(self) -> Array:
        return inverse_root(inner_products([self.scores], self.weights))

    def linearised(self, theta: Array) -> tuple[Array, Array, list[Block]]:
        """m, the residual, and the fitted values' derivatives."""
        eta, c = np.split(theta, [self.design.shape[1]], axis=1)
        m = self.family.mean(eta @ self.design.T)
        derivatives = [[Scaled.of(self.family.mu_eta(m), self.design)], self.scores]
        return m, self.outcome - m - combination([self.scores], c), derivatives

    def normal_equations(self, theta: Array) -> Array:
        _, residual, derivatives = self.linearised(theta)
        return totals(derivatives, self.weights * residual)

    def hessians(self, m: Array, residual: Array, derivatives: list[Block]) -> tuple[Array, Array]:
        """Of half the mean square: the exact one, and Gauss-Newton's, which leaves out the link's curvature."""
        if self.family is GAUSSIAN:
            return self._linear_hessian, self._linear_hessian
        gauss_newton = inner_products(derivatives, self.weights)
        exact, k = gauss_newton.copy(), self.design.shape[1]
        curvature = self.weights * residual * self.family.mu_eta_derivative(m)
        exact[:, :k, :k] -= Basis(self.design).gram(curvature)
        return exact, gauss_newton

    @cached_property
    def _linear_hessian(self) -> Array:
        return inner_products([[Scaled.of(np.ones_like(self.pi), self.design)], self.scores], self.weights)

    def value(self, theta: Array, active: Array) -> Array:
        some = self._among(active)
        return np.vecdot(some.weights, some.linearised(some.profiled(theta))[1] ** 2)

    def derivatives(self, theta: Array, active: Array) -> tuple[Array, Array]:
        """Near a minimum the exact Hessian is positive, and makes the convergence quadratic."""
        some = self._among(active)
        m, residual, derivatives = some.linearised(some.profiled(theta))
        hessian, gauss_newton = some.hessians(m, residual, derivatives)
        if hessian is not gauss_newton:
            eigenvalues = np.linalg.eigvalsh(np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
            convex = eigenvalues[:, 0] > -1e-13 * eigenvalues[:, -1]
            hessian = np.where(convex[:, None, None], hessian, gauss_newton)
        return totals(derivatives, some.weights * residual), hessian.copy()

    def _among(self, active: Array) -> "_Regression":
        return self if len(active) == len(self.pi) else replace(self, pi=self.pi[active], weights=self.weights[active])
