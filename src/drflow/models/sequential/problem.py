"""An estimation problem, in the one form that all the estimators read."""

from collections.abc import Callable, Sequence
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
from drflow.inference.solvers.columns import repeated_rows
from drflow.inference.solvers.losses import Family
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import Prediction, WorkingModel, nan_unless
from drflow.models.sequential.target import Target


@dataclass(frozen=True)
class Step:
    """A point at which subjects take one of several treatment levels, may be lost, or both."""

    at_risk: Array  # observed before the step
    uncensored: Array  # and still observed after it
    mechanisms: Sequence[Mechanism]
    model: WorkingModel  # the regression, among the uncensored, of whatever comes next
    weighting: Weighting
    measure: Array  # the weight of each level in a sum or an integral over them
    # The other working models that `han_wang` draws on.
    candidate_mechanisms: Sequence[Sequence[Mechanism]] = ()
    candidate_models: Sequence[WorkingModel] = ()

    @cached_property
    def with_candidate_mechanisms(self) -> list["Step"]:
        return [replace(self, mechanisms=mechanisms) for mechanisms in self.candidate_mechanisms] or [self]

    @cached_property
    def with_candidate_models(self) -> list["Step"]:
        return [replace(self, model=model) for model in self.candidate_models] or [self]

    @cached_property
    def arm_columns(self) -> dict[tuple[str, int], Array]:
        """Where an `Arm` keeps its orthonormal columns, which are the same in every batch."""
        return {}

    def inverse(self, batch: Batch) -> Prediction:
        """One over the probability of taking each level and staying observed."""
        return batch.once(lambda: self.inverse_of(batch, [model.probability(batch) for model in self.mechanisms]), self)

    def inverse_of(self, batch: Batch, probabilities: Sequence[Prediction]) -> Prediction:
        """The same, from given probabilities of the first mechanisms."""
        shape, pairs = batch.weights.shape, list(zip(self.mechanisms, probabilities, strict=False))

        def of(level: int | None) -> Array:
            factors = [mechanism.inverse(probability, level, self.weighting) for mechanism, probability in pairs]
            return self.weighting.capped(reduce(mul, factors)) if factors else np.ones(shape)

        return Prediction(of)


@dataclass(frozen=True)
class TargetDesign:
    """The columns b (n, p) that multiply a step's residuals: at the treatment taken, and under each level."""

    taken: Array
    counterfactuals: Sequence[Array]

    def at(self, level: int | None) -> Array:
        return self.taken if level is None else self.counterfactuals[level]

    def brief(self, level: int | None) -> Array:
        """The same; or one row (1, p), to be broadcast, if all are alike."""
        return self._first_rows.get(level, self.at(level))

    @cached_property
    def _first_rows(self) -> dict[int | None, Array]:
        designs = ((level, self.at(level)) for level in (None, *range(len(self.counterfactuals))))
        return {level: b[:1] for level, b in designs if (b[:] == b[:1]).all()}

    @classmethod
    def of_arms(cls, indicators: Array) -> "TargetDesign":
        """For the mean that everyone would have in each arm."""
        return cls(indicators, repeated_rows(np.eye(indicators.shape[1]), len(indicators)))

    @cached_property
    def to_orthonormal(self) -> Array:
        """T (p, p) such that b T is orthonormal, lest a column far from zero pass for a multiple of the intercept."""
        transform, aliased = orthonormalise(triangle(self.taken))
        return np.eye(len(transform)) if aliased else transform


@dataclass(frozen=True)
class RegimeMixture:
    """The regimes behind some columns of the target's design, which can share one chain of regressions.

    `shares[j][a]` is the part that level a has in the prediction which step j hands to the step before.
    """

    shares: Sequence[Sequence[Array | float]] | None = None  # None where there is one level
    # From the steps' target designs to the target's parameters, with zero rows for another mixture's columns.
    columns: Array | None = None

    def average(self, index: int, m: Prediction) -> Array:
        """What a step hands to the step before, from its prediction under each level."""
        if self.shares is None:
            return m.at(0)
        return add([share * m.at(level) for level, share in enumerate(self.shares[index])])

    def served(self, total: Array) -> Array:
        return total if self.columns is None else total @ self.columns


@dataclass(frozen=True)
class Outcome:
    """An outcome that is observed after as many steps as it has target designs."""

    values: Array  # zero where it is missing
    target_designs: Sequence[TargetDesign]
    design: Array  # the target model's, at the treatments taken
    regime_weight: Array | float = 1.0  # the last target design is this times the design
    mixtures: Sequence[RegimeMixture] = (RegimeMixture(),)
    steps: Sequence[Step] = ()  # in place of the problem's, if it has outcome models of its own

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
    targets: Sequence[str] = ()  # the terms that `rotnitzky` is to be most precise for, if not all
    chosen_steps: Callable[[], Sequence[Step]] | None = None  # for `ctmle`: the step, with each model that it chose
    _wide: dict[tuple[int, int], WorkingModel] = field(default_factory=dict)

    @cached_property
    def target(self) -> Target:
        return Target([design for design, _ in self.regime_designs], self.link)

    @cached_property
    def observed_target(self) -> Target:
        return Target([outcome.design for outcome in self.outcomes], self.link)

    def population(self, batch: Batch) -> Array:
        if self.steps[0].weighting.overlap:
            pi = self.steps[0].mechanisms[0].probability(batch)
            return batch.weights * pi.at(0) * pi.at(1)
        return batch.weights if self.members is None else batch.weights * self.members

    def normalised(self, batch: Batch, residuals: Array) -> Array:
        """With overlap weights, each arm's total of weighted residuals (R, p) has that arm's weights as its divisor."""
        if not self.steps[0].weighting.overlap:
            return residuals
        by_arm = self.weighted(batch, 0) @ self.outcomes[0].design
        return residuals / by_arm * (self.population(batch) @ np.ones((batch.weights.shape[1], 1)))

    def weights(self, batch: Batch) -> list[Array]:
        """After each step: the inverse probability of having come so far, and zero for those who have not."""
        cumulative: list[Array] = []
        for step in self.steps:

            def through(step: Step = step) -> Array:
                inverse = step.inverse(batch).taken
                inverse = inverse if step.uncensored.all() else inverse * step.uncensored
                return step.weighting.capped(cumulative[-1] * inverse) if cumulative else inverse

            cumulative.append(batch.once(through, step, step.uncensored))
        return cumulative

    def weighted(self, batch: Batch, index: int) -> Array:
        """The case weights times those after a step."""
        w = self.weights(batch)[index]
        return batch.once(lambda: batch.weights * w, w)

    def outcome_weights(self, batch: Batch) -> list[Array]:
        """The whole weight of each outcome: case weight, inverse probability and regime weight."""
        return [times(self.weighted(batch, outcome.last), outcome.regime_weight) for outcome in self.outcomes]

    def solve(self, batch: Batch, total: Array) -> Array:
        """The parameters whose fitted values, summed over the population and the regimes, give `total` (R, p)."""
        population = self.population(batch)
        parameters = self.target.solve([times(population, v) for _, v in self.regime_designs], total)
        # A resample in which nobody informs some parameter has no estimate.
        support = batch.once(lambda: stop_gradient(batch.weights) @ self._informs, self)
        return parameters + nan_unless(support.min(axis=1) > 0)

    @cached_property
    def _informs(self) -> Array:
        return add([self.steps[outcome.last].uncensored[:, None] * np.abs(outcome.design) for outcome in self.outcomes])

    def outcome_total(self, weights: Sequence[Array]) -> Array:
        """The weighted total (R, p) of b Y, with one array of weights for each outcome."""
        return add([(w * outcome.values) @ outcome.design for w, outcome in zip(weights, self.outcomes, strict=True)])

    def regress(self, weights: Sequence[Array]) -> Array:
        """The target model, fitted to the observed outcomes with such weights."""
        return self.observed_target.solve(weights, self.outcome_total(weights))

    def with_candidates(self, propensity: Sequence[Any], outcome: Sequence[WorkingModel]) -> "Problem":
        mechanisms = [candidate if isinstance(candidate, list) else [candidate] for candidate in propensity]
        return replace(self, steps=[replace(self.steps[0], candidate_mechanisms=mechanisms, candidate_models=outcome)])

    def spanning_model(self, outcome: Outcome, index: int) -> WorkingModel:
        """A step's outcome model, widened if need be to span its target design."""
        key, target_design = (id(outcome), index), outcome.target_designs[index]
        if key not in self._wide:
            self._wide[key] = self.steps[index].model.spanning(target_design.taken, target_design.counterfactuals)
        return self._wide[key]
