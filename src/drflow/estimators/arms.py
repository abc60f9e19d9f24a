"""A one-step problem about means, taken an arm at a time: each arm is then a missing outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import clip, stack, stop_gradient
from drflow.inference.solvers.basis import Basis, orthonormal_basis
from drflow.inference.solvers.losses import Family
from drflow.models.sequential.problem import Problem, Step


@dataclass(frozen=True)
class Arm:
    batch: Batch
    step: Step
    level: int
    observed: Array  # 1.0 where the row took this option and its outcome was observed
    outcome: Array

    @property
    def weights(self) -> Array:
        return self.batch.weights

    @property
    def family(self) -> Family:
        return self.step.model.family

    @cached_property
    def probability(self) -> Array:
        """Of being seen; never quite 1, so that its logit exists."""
        return clip(1 / self.step.inverse(self.batch).at(self.level), 0.0, 1 - 1e-14)

    @cached_property
    def centred_prediction(self) -> Array:
        return self.centred(self.step.model.refit(self.batch).prediction.at(self.level), np.abs(self.outcome).max())

    def centred(self, values: Array, scale: float) -> Array:
        """Less their mean, and exactly zero if they vary only by rounding error."""
        return (values - self.average(values)) * (np.ptp(stop_gradient(values), axis=1, keepdims=True) > 1e-11 * scale)

    @property
    def predictor(self) -> Array:
        return self.step.model.refit(self.batch).predictor(self.step.model.counterfactuals[self.level])

    def average(self, values: Array) -> Array:
        """(R, 1)."""
        return (self.weights * values).sum(axis=1, keepdims=True) / self.weights.sum(axis=1, keepdims=True)

    def augmented_mean(self, probability: Array, predicted: Array) -> Array:
        return self.average(predicted + self.observed * (self.outcome - predicted) / probability)

    @cached_property
    def outcome_design(self) -> Array:
        """The columns on which this arm's predictions depend."""
        design = self.step.model.dense(self.step.model.counterfactuals[self.level])
        return orthonormal_basis(design).columns

    @cached_property
    def propensity_design(self) -> Array:
        """The columns on which this arm's probability depends."""
        models = [mechanism.model for mechanism in self.step.mechanisms]
        designs = [
            model.dense(model.counterfactuals[self.level] if model.counterfactuals else model.taken) for model in models
        ]
        return orthonormal_basis(np.hstack(designs)).columns

    def joint_basis(self) -> Basis:
        """The columns of all the working models together, and an intercept."""
        return orthonormal_basis(
            np.hstack([np.ones((len(self.observed), 1)), self.outcome_design, self.propensity_design])
        )

    def score_columns(self) -> Array:
        """pi W, as (R, k, n). Times (A - pi) / pi, they are the scores of a logistic model for being seen."""
        return self.probability[:, None, :] * self.propensity_design.T


def by_arm(batch: Batch, problem: Problem, mean: Callable[[Arm], Array]) -> Array:
    """Each arm's mean (R, arms), from a function that gives one (R, 1)."""
    (step,), (outcome,) = problem.steps, problem.outcomes
    arms = [
        Arm(batch, step, level, step.uncensored * outcome.design[:, level], outcome.values)
        for level in range(len(step.measure))
    ]
    return stack([(arm.average(arm.outcome) if arm.observed.all() else mean(arm))[:, 0] for arm in arms])
