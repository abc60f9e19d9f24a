"""Sequential regression: from the outcome back to the first step, each prediction being the next response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, stop_gradient
from drflow.models.learning.learned import FixedFit, Learned
from drflow.models.mechanisms.mechanism import NO_SUPPORT
from drflow.models.regression import Fit, Prediction, WorkingModel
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
        return self.problem.steps[self.index]

    @property
    def target_design(self) -> TargetDesign:
        return self.outcome.target_designs[self.index]

    def ordinary_fit(self) -> Fit | FixedFit:
        model: WorkingModel | Learned = self.step.model
        if isinstance(model, Learned):
            return model.stored(
                self.batch, None if self.index == self.outcome.last else (self.outcome.last, self.mixture)
            )
        if self.response is model.response:
            return model.refit(self.batch)
        return self.batch.once(lambda: model.fit(self.response, self.batch.weights), model, self.response)

    def weighted_fit(self, weights: Sequence[Array]) -> Fit:
        """With inverse probability weights, and a design that spans the instrument."""
        model, own = self.problem.spanning_model(self.outcome, self.index), weights[self.index]
        fit = self.batch.once(lambda: model.fit(self.response, self.batch.weights * own), model, self.response, own)
        for coefficients in fit.coefficients:
            solved(coefficients, "The weighted outcome model did not converge. Use fewer terms, or set 'truncate'.")
        return fit

    def clever_covariates(self, level: int | None) -> Array:
        """The instrument over the probability of coming so far, as columns (R, p, n).

        They are zero for an option that a row has no chance of taking, where they would be all but infinite.
        """
        inverse = self.step.inverse(self.batch).at(level)
        usable = stop_gradient(inverse) < 1 / NO_SUPPORT
        inverse = inverse * (self.step.uncensored if level is None else usable)
        if self.index:
            inverse = inverse * self.problem.weights(self.batch)[self.index - 1]
        return inverse[:, None, :] * (self.target_design.at(level) @ self.target_design.to_orthonormal).T

    def supported(self) -> Array:
        """For each replicate: could every row have taken every option that the target asks about?"""
        present, inverse = (stop_gradient(self.batch.weights) > 0) & self.step.at_risk, self.step.inverse(self.batch)
        lacking = [
            (present & columns.any(axis=1) & (stop_gradient(inverse.at(level)) >= 1 / NO_SUPPORT)).any(axis=1)
            for level, columns in enumerate(self.target_design.counterfactuals)
        ]
        return ~np.any(lacking, axis=0)


Rule = Callable[[Regression], Prediction]
# The regressions of one route, first step first, each with its prediction.
Regressions = list[tuple[Regression, Prediction]]


def sequential_regressions(batch: Batch, problem: Problem, rule: Rule) -> list[tuple[RegimeMixture, Regressions]]:
    found = []
    for outcome in problem.outcomes:
        last = Regression(batch, problem, outcome, outcome.last, outcome.values)
        shared = last, rule(last)
        for number, mixture in enumerate(outcome.mixtures):
            chain = [shared]
            for index in reversed(range(last.index)):
                handed = chain[0][1]
                if mixture.shares is None:
                    response = handed.at(0)
                else:
                    response = add([share * handed.at(a) for a, share in enumerate(mixture.shares[index + 1])])
                regression = Regression(batch, problem, outcome, index, response, number)
                chain.insert(0, (regression, rule(regression)))
            found.append((mixture, chain))
    return found


def predicted_total(chain: Regressions) -> Array:
    """sum_i w_i sum_a b_i(a) m_i(a), at the first step."""
    first, prediction = chain[0]

    def total() -> Array:
        population, counterfactuals = (
            first.problem.population(first.batch),
            enumerate(first.target_design.counterfactuals),
        )
        return add(
            [(population * prediction.at(a)) @ columns * first.step.measure[a] for a, columns in counterfactuals]
        )

    return first.batch.once(total, first.problem, first.target_design, prediction)


def plug_in(batch: Batch, problem: Problem, rule: Rule) -> Array:
    """Fit the target model to the first step's predictions."""
    moments = [
        mixture.served(predicted_total(chain)) for mixture, chain in sequential_regressions(batch, problem, rule)
    ]
    return problem.solve(batch, add(moments))
