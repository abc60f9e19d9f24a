"""Sequential regression: from the outcome back to the first step, each prediction being the next response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, stop_gradient, times, weighted_total
from drflow.models.learning.learned import FixedFit, Learned
from drflow.models.mechanisms.mechanism import NO_SUPPORT
from drflow.models.regression import OBSERVED, Fit, Prediction, WorkingModel
from drflow.models.sequential.problem import Outcome, Problem, RegimeMixture, Step, TargetDesign


@dataclass(frozen=True)
class Regression:
    """One regression of the recursion, before an estimator decides how to fit it."""

    batch: Batch
    problem: Problem
    outcome: Outcome
    index: int
    response: Array
    mixture: int = 0

    @property
    def step(self) -> Step:
        return (self.outcome.steps or self.problem.steps)[self.index]

    @property
    def target_design(self) -> TargetDesign:
        return self.outcome.target_designs[self.index]

    @property
    def ip_weight(self) -> Array:
        """w after this step, times the case weight."""
        return self.problem.weighted(self.batch, self.index)

    def ordinary_fit(self) -> Fit | FixedFit:
        model: WorkingModel | Learned = self.step.model
        if isinstance(model, Learned):
            last = self.outcome.last
            return model.stored(self.batch, None if self.index == last else (last, self.mixture))
        if self.response is model.response:
            return model.refit(self.batch)
        return self.batch.once(lambda: model.fit(self.response, self.batch.weights), model, self.response)

    def weighted_fit(self, weights: Sequence[Array]) -> Fit:
        """With inverse probability weights, and a design that spans the target's."""
        model, w = self.problem.spanning_model(self.outcome, self.index), weights[self.index]
        fit = self.batch.once(lambda: model.fit(self.response, self.batch.weights * w), model, self.response, w)
        for coefficients in fit.coefficients:
            solved(coefficients, "The weighted outcome model did not converge. Use fewer terms, or set 'truncate'.")
        return fit

    def clever_covariates(self, level: int | None) -> Array:
        """w b, as columns (R, p, n)."""
        return self._clever_weight(level)[:, None, :] * self._clever_design(level)

    def clever_predictor(self, coefficients: Array, level: int | None) -> Array:
        """Their combination (R, n)."""
        return self._clever_weight(level) * (coefficients @ self._clever_design(level))

    def _clever_design(self, level: int | None) -> Array:
        return self.target_design.to_orthonormal.T @ self.target_design.brief(level).T

    def _clever_weight(self, level: int | None) -> Array:
        """Zero for a level that a row has no chance of taking, where it would be all but infinite."""
        inverse = self.step.inverse(self.batch).at(level)
        kept = self.step.uncensored if level is OBSERVED else stop_gradient(inverse) < 1 / NO_SUPPORT
        inverse = inverse if kept.all() else inverse * kept
        if self.index:
            inverse = self.step.weighting.capped(inverse * self.problem.weights(self.batch)[self.index - 1])
        return inverse

    def supported(self) -> Array:
        """For each replicate: could every row have taken every level that the target asks about?"""
        present, inverse = (stop_gradient(self.batch.weights) > 0) & self.step.at_risk, self.step.inverse(self.batch)
        lacking = [
            (present & columns.any(axis=1) & (stop_gradient(inverse.at(level)) >= 1 / NO_SUPPORT)).any(axis=1)
            for level, columns in enumerate(self.target_design.counterfactuals)
        ]
        return ~np.any(lacking, axis=0)


Rule = Callable[[Regression], Prediction]
# The regressions of one regime mixture, first step first, each with its prediction.
Regressions = list[tuple[Regression, Prediction]]
Chains = list[tuple[RegimeMixture, Regressions]]


def ordinary(regression: Regression) -> Prediction:
    return regression.ordinary_fit().prediction


def weighted_by(weights: Sequence[Array]) -> Rule:
    return lambda regression: regression.weighted_fit(weights).prediction


def sequential_regressions(batch: Batch, problem: Problem, rule: Rule) -> Chains:
    """A chain for each outcome and each of its mixtures, with every regression fitted by the rule."""
    chains = []
    for outcome in problem.outcomes:
        last = Regression(batch, problem, outcome, outcome.last, outcome.values)
        shared = last, rule(last)
        for number, mixture in enumerate(outcome.mixtures):
            chain = [shared]
            for index in reversed(range(last.index)):
                response = mixture.average(index + 1, chain[0][1])
                regression = Regression(batch, problem, outcome, index, response, number)
                chain.insert(0, (regression, rule(regression)))
            chains.append((mixture, chain))
    return chains


def every_step(chains: Chains) -> Regressions:
    assert all(mixture.columns is None for mixture, _ in chains), "A mixture's residuals serve only its own columns."
    return [fitted for _, chain in chains for fitted in chain]


def g_computation(chains: Chains) -> Array:
    """The total (R, p) of b m over the population and the treatment levels, at the first step."""
    return add([mixture.served(_predicted_total(*chain[0])) for mixture, chain in chains])


def _predicted_total(first: Regression, m: Prediction) -> Array:
    def total() -> Array:
        population, designs = first.problem.population(first.batch), first.target_design.counterfactuals
        by_level = [weighted_total(population, m.at(level), b) for level, b in enumerate(designs)]
        return add(list(map(times, by_level, first.step.measure)))

    return first.batch.once(total, first.problem, first.target_design, m)


def plug_in(batch: Batch, problem: Problem, rule: Rule) -> Array:
    """Solve En[b h] = En[b m], with m fitted by the rule."""
    return problem.solve(batch, g_computation(sequential_regressions(batch, problem, rule)))
