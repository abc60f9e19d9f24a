"""A one-step problem about means, taken an arm at a time: each arm is then a missing outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.inference.estimation import solved
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, stack, stop_gradient
from drflow.inference.solvers.basis import Basis, orthonormal_basis
from drflow.inference.solvers.glm import Glm
from drflow.inference.solvers.losses import Family, Loss
from drflow.models.regression import OBSERVED, WorkingModel
from drflow.models.sequential.problem import Problem, Step


@dataclass(frozen=True)
class Arm:
    batch: Batch
    step: Step
    level: int
    observed: Array  # A
    outcome: Array

    @property
    def weights(self) -> Array:
        return self.batch.weights

    @property
    def family(self) -> Family:
        return self.step.model.family

    @cached_property
    def probability(self) -> Array:
        """pi, which is never quite 1, so that its logit exists."""
        return clip(1 / self.step.inverse(self.batch).at(self.level), 0.0, 1 - 1e-14)

    @property
    def odds(self) -> Array:
        """A (1 - pi) / pi, so that w = A + odds."""
        return self.observed * (1 / self.probability - 1)

    @cached_property
    def centred_prediction(self) -> Array:
        """m - En[m]."""
        return self.centred(self.step.model.refit(self.batch).prediction.at(self.level), np.abs(self.outcome).max())

    def centred(self, values: Array, scale: float) -> Array:
        """Less their mean, and exactly zero if they vary only by rounding error."""
        return (values - self.average(values)) * (np.ptp(stop_gradient(values), axis=1, keepdims=True) > 1e-11 * scale)

    def average(self, values: Array) -> Array:
        """En[values], as (R, 1)."""
        return (self.weights * values).sum(axis=1, keepdims=True) / self.weights.sum(axis=1, keepdims=True)

    def weighted_mean(self, w: Array) -> Array:
        """En[w Y] / En[w]."""
        return self.average(w * self.outcome) / self.average(w)

    def minimise(
        self, loss: Loss, data: tuple[Array, ...], columns: Array, failure: str, offset: Array | None = None
    ) -> Array:
        """The eta = offset + lambda'columns that minimises En[loss(eta, *data)]. The columns are (R, k, n)."""
        glm = Glm(Basis.empty(len(self.observed)), loss, data, self.weights, columns, offset)
        return glm.predictor(solved(glm.solve(), failure))

    @property
    def outcome_design(self) -> Array:
        """The columns on which this arm's predictions depend."""
        return self._columns("outcome", [self.step.model])

    @property
    def propensity_design(self) -> Array:
        """W, the columns on which this arm's probability depends."""
        return self._columns("propensity", [mechanism.model for mechanism in self.step.mechanisms])

    def _columns(self, kind: str, models: Sequence[WorkingModel]) -> Array:
        if (key := (kind, self.level)) not in self.step.arm_columns:
            designs = [m.dense(m.design_at(self.level if m.counterfactuals else OBSERVED)) for m in models]
            self.step.arm_columns[key] = orthonormal_basis(np.hstack(designs)).columns
        return self.step.arm_columns[key]

    def score_columns(self) -> Array:
        """pi W, as (R, k, n). Times (A - pi) / pi, they are the scores of a logistic model for A."""
        return self.probability[:, None, :] * self.propensity_design.T


def by_arm(batch: Batch, problem: Problem, mean: Callable[[Arm], Array]) -> Array:
    """Each arm's mean (R, arms), from a function that gives one (R, 1)."""
    (step,), (outcome,) = problem.steps, problem.outcomes
    arms = [
        Arm(batch, step, level, step.uncensored * outcome.design[:, level], outcome.values)
        for level in range(len(step.measure))
    ]
    return stack([(arm.average(arm.outcome) if arm.observed.all() else mean(arm))[:, 0] for arm in arms])
