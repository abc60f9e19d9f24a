"""An estimation problem, in the one form that all the estimators read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from drflow.inference.estimation import Estimand
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, stop_gradient, times
from drflow.inference.solvers.basis import orthonormalise, triangle
from drflow.inference.solvers.losses import Family
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import Prediction, WorkingModel
from drflow.models.sequential.target import Target


@dataclass(frozen=True)
class Step:
    """A point at which subjects take one of several options, may be lost, or both."""

    at_risk: Array  # observed before the step
    uncensored: Array  # and still observed after it
    mechanisms: Sequence[Mechanism]
    model: WorkingModel  # the regression, among those who pass, of whatever comes next
    weighting: Weighting
    measure: Array  # the weight of each option in a sum or an integral over them
    # The other working models that `han_wang` draws on.
    candidate_mechanisms: Sequence[Sequence[Mechanism]] = ()
    candidate_models: Sequence[WorkingModel] = ()

    @cached_property
    def with_candidate_mechanisms(self) -> list["Step"]:
        return [replace(self, mechanisms=mechanisms) for mechanisms in self.candidate_mechanisms] or [self]

    @cached_property
    def with_candidate_models(self) -> list["Step"]:
        return [replace(self, model=model) for model in self.candidate_models] or [self]

    def inverse(self, batch: Batch) -> Prediction:
        """One over the probability of passing by each option."""
        return batch.once(
            lambda: self.inverse_of(batch, [mechanism.probability(batch) for mechanism in self.mechanisms]), self
        )

    def inverse_of(self, batch: Batch, probabilities: Sequence[Prediction]) -> Prediction:
        shape = batch.weights.shape

        def of(level: int | None) -> Array:
            factors = [
                mechanism.inverse(p, level, self.weighting)
                for mechanism, p in zip(self.mechanisms, probabilities, strict=False)
            ]
            return reduce(mul, factors) if factors else np.ones(shape)

        return Prediction(of)


@dataclass(frozen=True)
class TargetDesign:
    """The columns b (n, p) that multiply a step's residuals: at the treatment taken, and under each option."""

    taken: Array
    counterfactuals: Sequence[Array]

    def at(self, level: int | None) -> Array:
        return self.taken if level is None else self.counterfactuals[level]

    @cached_property
    def to_orthonormal(self) -> Array:
        """T (p, p) such that b T is orthonormal, lest a column far from zero pass for a multiple of the intercept."""
        transform, aliased = orthonormalise(triangle(self.taken))
        return np.eye(len(transform)) if aliased else transform


@dataclass(frozen=True)
class RegimeMixture:
    """A way back through the steps that serves some columns of the instrument.

    `shares[j][a]` is the part that option a has in the prediction which step j hands to the step before.
    """

    shares: Sequence[Sequence[Array | float]] | None = None
    # From the instrument's columns to the target's, with zero rows for those that another route serves.
    columns: Array | None = None

    def served(self, total: Array) -> Array:
        return total if self.columns is None else total @ self.columns


@dataclass(frozen=True)
class Outcome:
    """An outcome that is seen after as many steps as there are instruments."""

    values: Array  # zero where it is not seen
    target_designs: Sequence[TargetDesign]
    design: Array  # the target model's, at the treatments taken
    regime_weight: Array | float = 1.0  # the last instrument is this times the design
    mixtures: Sequence[RegimeMixture] = (RegimeMixture(),)

    @property
    def last(self) -> int:
        return len(self.target_designs) - 1


@dataclass(frozen=True)
class Problem:
    estimand: Estimand
    steps: Sequence[Step]
    outcomes: Sequence[Outcome]
    # The target model's design and weight under each treatment, regime or time that it describes.
    regime_designs: Sequence[tuple[Array, float]]
    link: Family | None = None  # None for means
    members: Array | None = None  # the population, if it is not everyone
    _wide: dict[tuple[int, int], WorkingModel] = field(default_factory=dict)

    @cached_property
    def target(self) -> Target:
        return Target([design for design, _ in self.regime_designs], self.link)

    @cached_property
    def observed_target(self) -> Target:
        return Target([outcome.design for outcome in self.outcomes], self.link)

    def population(self, batch: Batch) -> Array:
        return batch.weights if self.members is None else batch.weights * self.members

    def weights(self, batch: Batch) -> list[Array]:
        """After each step: the inverse probability of having come so far, and zero for those who have not."""
        cumulative: list[Array] = []
        for step in self.steps:

            def through(step: Step = step) -> Array:
                own = (
                    step.inverse(batch).taken if step.uncensored.all() else step.inverse(batch).taken * step.uncensored
                )
                return cumulative[-1] * own if cumulative else own

            cumulative.append(batch.once(through, step, step.uncensored))
        return cumulative

    def weighted(self, batch: Batch, index: int) -> Array:
        """The case weights times those after a step."""
        own = self.weights(batch)[index]
        return batch.once(lambda: batch.weights * own, own)

    def outcome_weights(self, batch: Batch) -> list[Array]:
        """The whole weight of each endpoint's outcomes: case weight, inverse probability and regime weight."""
        return [times(self.weighted(batch, end.last), end.regime_weight) for end in self.outcomes]

    def solve(self, batch: Batch, total: Array) -> Array:
        """The parameters whose fitted values, summed over the population and the worlds, give `moment` (R, p)."""
        population = self.population(batch)
        parameters = self.target.solve([times(population, v) for _, v in self.regime_designs], total)
        return parameters + self._unsupported(batch)

    def _unsupported(self, batch: Batch) -> Array:
        """NaN for a resample in which nobody informs some parameter, and otherwise zero."""
        return batch.once(
            lambda: np.where((stop_gradient(batch.weights) @ self._informs > 0).all(1), 0, np.nan)[:, None], self
        )

    @cached_property
    def _informs(self) -> Array:
        observed = [self.steps[each.last].uncensored[:, None] * np.abs(each.design) for each in self.outcomes]
        return add(observed)

    def regress(self, weights: Sequence[Array]) -> Array:
        """The target model fitted to the outcomes that were seen, with one array of weights for each endpoint."""
        pairs = zip(weights, self.outcomes, strict=True)
        return self.observed_target.solve(weights, add([(own * end.values) @ end.design for own, end in pairs]))

    def with_candidates(self, propensity: Sequence[Any], outcome: Sequence[WorkingModel]) -> "Problem":
        mechanisms = [own if isinstance(own, list) else [own] for own in propensity]
        return replace(self, steps=[replace(self.steps[0], candidate_mechanisms=mechanisms, candidate_models=outcome)])

    def spanning_model(self, outcome: Outcome, index: int) -> WorkingModel:
        """A step's outcome model, widened if need be to span its instrument."""
        key, target_design = (id(outcome), index), outcome.target_designs[index]
        if key not in self._wide:
            self._wide[key] = self.steps[index].model.spanning(target_design.taken, target_design.counterfactuals)
        return self._wide[key]
