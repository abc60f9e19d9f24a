"""How the world draws one variable, given those before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drflow.diagnostics.rehearsal.regression import Regression, Weights
from drflow.diagnostics.rehearsal.variables import Values, Variable
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import exp

# From a response and its family to its regression on the past.
Regress = Callable[[Array, str], Regression]


class Law(Protocol):
    @property
    def regressions(self) -> Sequence[Regression]: ...

    def draw(self, values: Values, random: np.random.Generator) -> tuple[Array, Array]:
        """A value for each subject, and its expectation as an outcome."""


@dataclass(frozen=True)
class Choice:
    """Among levels: a multinomial logistic model, each of whose odds is fitted against the commonest level."""

    levels: Array  # that one first
    scores: Array  # what each counts as in a mean
    regressions: Sequence[Regression]

    @classmethod
    def fitted(cls, regress: Regress, real: Array, scores: Array | None = None) -> "Choice":
        known = np.flatnonzero(~np.isnan(real))
        levels, first, sizes = np.unique(real[known], return_index=True, return_counts=True)
        order = np.argsort(-sizes, kind="stable")
        common, *others = levels[order]
        odds = [regress(np.select([real == level, real == common], [1.0, 0.0], np.nan), "binomial") for level in others]
        return cls(levels[order], (real if scores is None else scores)[known[first[order]]], odds)

    def probabilities(self, values: Values) -> Array:
        """(levels, subjects)"""
        predictors = np.array(
            [np.zeros(len(next(iter(values.values())))), *(odds.predictor(values) for odds in self.regressions)]
        )
        odds = np.exp(predictors - predictors.max(axis=0))
        return odds / odds.sum(axis=0)

    def draw(self, values: Values, random: np.random.Generator) -> tuple[Array, Array]:
        probabilities = self.probabilities(values)
        chosen = (random.random(probabilities.shape[1]) > probabilities.cumsum(axis=0)[:-1]).sum(axis=0)
        return self.levels[chosen], self.scores @ probabilities


@dataclass(frozen=True)
class Measurement:
    """Its mean, plus the residual of a random subject of the same arm."""

    regressions: Sequence[Regression]
    residuals: Sequence[tuple[Array, Array]]  # in each arm, with their probabilities
    limits: tuple[float, float]

    @classmethod
    def fitted(cls, regress: Regress, real: Array, at_risk: Values, weights: Weights, bounded: bool) -> "Measurement":
        """A covariate is `bounded` by its range. An outcome cannot be, as that would move its mean."""
        model, known, pools = regress(real, "gaussian"), ~np.isnan(real), []
        residuals, w = (real[known] - model.fitted) * np.sqrt(model.inflation), weights.cases[known]
        for members in model.past.arms(at_risk)[known].T == 1:
            members = members if members.any() else ~members
            shares = w[members] / w[members].sum()
            pools.append((residuals[members] - shares @ residuals[members], shares))
        return cls([model], pools, (np.nanmin(real), np.nanmax(real)) if bounded else (-np.inf, np.inf))

    def draw(self, values: Values, random: np.random.Generator) -> tuple[Array, Array]:
        mean = self.regressions[0].predictor(values)
        drawn = mean.copy()
        for members, (pool, shares) in zip(self.regressions[0].past.arms(values).T == 1, self.residuals, strict=True):
            drawn[members] += random.choice(pool, members.sum(), p=shares)
        return np.clip(drawn, *self.limits), mean


@dataclass(frozen=True)
class Count:
    """Poisson; or, if the real counts vary more, negative binomial with the variance m + excess m^2."""

    regressions: Sequence[Regression]
    excess: float
    ceiling: float  # of the rate, far above any real one
    exposure: Variable | None

    @classmethod
    def fitted(cls, regress: Regress, rates: Array, weights: Weights, exposure: Variable | None) -> "Count":
        model, known = regress(rates, "poisson"), ~np.isnan(rates)
        weights = weights.among(known)
        counts, mean, w = rates[known] * weights.time, model.fitted * weights.time, weights.cases / weights.time
        excess = w @ (model.inflation * (counts - mean) ** 2 - mean) / (w @ mean**2)
        return cls([model], float(excess), 10 * float(np.nanmax(rates)), exposure)

    def draw(self, values: Values, random: np.random.Generator) -> tuple[Array, Array]:
        rate = np.minimum(exp(self.regressions[0].predictor(values)), self.ceiling)
        frailty = random.gamma(1 / self.excess, self.excess, len(rate)) if self.excess > 0 else 1.0
        return 1.0 * random.poisson(rate * frailty * (values[self.exposure] if self.exposure else 1.0)), rate


@dataclass(frozen=True)
class Gapped:
    """A covariate that some subjects lack."""

    law: Law
    present: Choice

    @property
    def regressions(self) -> Sequence[Regression]:
        return self.law.regressions

    def draw(self, values: Values, random: np.random.Generator) -> tuple[Array, Array]:
        drawn, mean = self.law.draw(values, random)
        return np.where(self.present.draw(values, random)[0] == 1, drawn, np.nan), mean
