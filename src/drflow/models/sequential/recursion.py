"""Sequential regression: from the outcome back to the first step, each prediction being the next response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import plain, total
from drflow.models.learning.learned import Fixed, Learned
from drflow.models.mechanisms.mechanism import NO_SUPPORT
from drflow.models.regression import Fit, Prediction, WorkingModel
from drflow.models.sequential.problem import Endpoint, Instrument, Problem, Route, Step


@dataclass(frozen=True)
class Regression:
    """One regression of the recursion, before an estimator decides how to fit it."""

    batch: Batch
    problem: Problem
    endpoint: Endpoint
    index: int
    response: Array
    route: int = 0

    @property
    def step(self) -> Step:
        return self.problem.steps[self.index]

    @property
    def instrument(self) -> Instrument:
        return self.endpoint.instruments[self.index]

    def ordinary_fit(self) -> Fit | Fixed:
        model: WorkingModel | Learned = self.step.model
        if isinstance(model, Learned):
            return model.stored(
                self.batch, None if self.index == self.endpoint.last else (self.endpoint.last, self.route)
            )
        if self.response is model.response:
            return model.refit(self.batch)
        return self.batch.once(lambda: model.fit(self.response, self.batch.weights), model, self.response)

    def weighted_fit(self, weights: Sequence[Array]) -> Fit:
        """With inverse probability weights, and a design that spans the instrument."""
        model, own = self.problem.spanning_model(self.endpoint, self.index), weights[self.index]
        fit = self.batch.once(lambda: model.fit(self.response, self.batch.weights * own), model, self.response, own)
        for coefficients in fit.coefficients:
            solved(coefficients, "The weighted outcome model did not converge. Use fewer terms, or set 'truncate'.")
        return fit

    def clever_covariates(self, option: int | None) -> Array:
        """The instrument over the probability of coming so far, as columns (R, p, n).

        They are zero for an option that a row has no chance of taking, where they would be all but infinite.
        """
        inverse = self.step.inverse(self.batch).at(option)
        usable = plain(inverse) < 1 / NO_SUPPORT
        inverse = inverse * (self.step.passed if option is None else usable)
        if self.index:
            inverse = inverse * self.problem.weights(self.batch)[self.index - 1]
        return inverse[:, None, :] * (self.instrument.at(option) @ self.instrument.to_orthonormal).T

    def supported(self) -> Array:
        """For each replicate: could every row have taken every option that the target asks about?"""
        present, inverse = (plain(self.batch.weights) > 0) & self.step.at_risk, self.step.inverse(self.batch)
        lacking = [
            (present & columns.any(axis=1) & (plain(inverse.at(option)) >= 1 / NO_SUPPORT)).any(axis=1)
            for option, columns in enumerate(self.instrument.options)
        ]
        return ~np.any(lacking, axis=0)


Rule = Callable[[Regression], Prediction]
# The regressions of one route, first step first, each with its prediction.
Chain = list[tuple[Regression, Prediction]]


def chains(batch: Batch, problem: Problem, rule: Rule) -> list[tuple[Route, Chain]]:
    found = []
    for endpoint in problem.endpoints:
        last = Regression(batch, problem, endpoint, endpoint.last, endpoint.outcome)
        shared = last, rule(last)
        for number, route in enumerate(endpoint.routes):
            chain = [shared]
            for index in reversed(range(last.index)):
                handed = chain[0][1]
                if route.shares is None:
                    response = handed.at(0)
                else:
                    response = total([share * handed.at(a) for a, share in enumerate(route.shares[index + 1])])
                regression = Regression(batch, problem, endpoint, index, response, number)
                chain.insert(0, (regression, rule(regression)))
            found.append((route, chain))
    return found


def predicted_moment(chain: Chain) -> Array:
    """sum_i w_i sum_a b_i(a) m_i(a), at the first step."""
    first, prediction = chain[0]

    def moment() -> Array:
        population, options = first.problem.population(first.batch), enumerate(first.instrument.options)
        return total([(population * prediction.at(a)) @ columns * first.step.measure[a] for a, columns in options])

    return first.batch.once(moment, first.problem, first.instrument, prediction)


def plug_in(batch: Batch, problem: Problem, rule: Rule) -> Array:
    """Fit the target model to the first step's predictions."""
    moments = [route.served(predicted_moment(chain)) for route, chain in chains(batch, problem, rule)]
    return problem.solve(batch, total(moments))
