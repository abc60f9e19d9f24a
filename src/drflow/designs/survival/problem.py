"""What the estimators read: each arm's hazards and weights, and the way from a risk curve to the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import autograd.numpy as anp
import numpy as np

from drflow.designs.shared.follow_up import FollowUp
from drflow.designs.survival.derivatives import Payoffs, derivatives
from drflow.designs.survival.recursion import Course, OnGrid
from drflow.inference.estimation import Estimand
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import add, concatenate, influence, is_traced, scatter, stop_gradient
from drflow.models.cox import CoxModel
from drflow.models.mechanisms.mechanism import Mechanism, Weighting
from drflow.models.regression import OBSERVED, nan_unless


@dataclass(frozen=True)
class Models:
    treatment: Mechanism
    censoring: CoxModel
    event: CoxModel
    competing: CoxModel


@dataclass(frozen=True)
class Arm:
    """All the subjects, with the treatment set to one level."""

    level: int
    members: Array
    follow_up: FollowUp
    models: Models
    payoffs: Payoffs
    floor: float  # of the probabilities of treatment and of staying uncensored

    @cached_property
    def place(self) -> Array:
        return np.where(self.members, np.searchsorted(self.payoffs.times, self.follow_up.times), -1)

    def course(self, batch: Batch, *, weighted: bool, modelled: bool) -> Course:
        """With the weights V, or with V = 0; and with the outcome models, or with h = 0. Its arrays may be traced."""
        ones, times, models = np.ones(batch.weights.shape), self.payoffs.times, self.models

        def on_grid(model: CoxModel, used: bool) -> OnGrid:
            if not used:
                return OnGrid(np.zeros((len(ones), len(times))), ones)
            hazard = model.hazard(batch, self.level)
            places = np.searchsorted(times, hazard.times[hazard.times <= times[-1]])
            return OnGrid(scatter(hazard.jumps[:, : len(places)], places, len(times)), hazard.relative)

        inverse, place = ones, np.full(len(self.place), -1)
        if weighted:
            probability = models.treatment.probability(batch)
            inverse, place = models.treatment.inverse(probability, OBSERVED, Weighting(self.floor)), self.place
        hazards = on_grid(models.event, modelled), on_grid(models.competing, modelled)
        censoring = on_grid(models.censoring, weighted)
        return Course(place, self.follow_up.causes, batch.weights, inverse, *hazards, censoring, self.floor)

    def paid(self, rises: Array, times: Array | None = None) -> Array:
        """The payoffs (R, J) of a risk curve that rises so much at each time: by default, at each of the K."""
        times, payoffs = self.payoffs.times if times is None else times, self.payoffs
        reach = np.searchsorted(times, np.append(-1.0, payoffs.times)[payoffs.reach], side="right")

        def until(values: Array) -> Array:
            return anp.cumsum(concatenate([np.zeros((len(rises), 1)), values]), axis=1)[:, reach]

        return payoffs.level * until(rises) + payoffs.slope * until(rises * times)

    def slope(self, course: Course, fixed: Course, emphasis: Array | None = None) -> Array:
        """Zeros (1, J) that carry the derivatives of sum_i w_i phi_i, by whatever is traced in `course`.

        `fixed` is that course without derivatives. For `emphasis`, see `derivatives`.
        """
        found = derivatives(fixed, self.payoffs, emphasis)
        pairs = [
            (course.weights, found.residual + (found.expected if emphasis is None else 0)),
            (course.inverse, found.residual * fixed.weights / fixed.inverse),
            *(pair for both in zip(course.hazards, found[2:], strict=True) for pair in zip(*both, strict=True)),
        ]
        return add([(inputs - stop_gradient(inputs)) @ by.T for inputs, by in pairs if is_traced(inputs)])


def untraced(course: Course) -> Course:
    event, competing, censoring = (OnGrid(*map(stop_gradient, hazard)) for hazard in course.hazards)
    weights, inverse = stop_gradient(course.weights), stop_gradient(course.inverse)
    return Course(course.place, course.causes, weights, inverse, event, competing, censoring, course.floor)


# From case weights and an arm to its payoffs (R, J).
ArmEstimator = Callable[[Batch, Arm], Array]


@dataclass(frozen=True)
class Horizon:
    """The parameters are each arm's risk, then each arm's restricted mean, and then any risks that draw the curves."""

    estimand: Estimand
    time: float
    arms: list[Arm]
    risk: int  # which of the payoffs it is
    time_lost: int
    curve: Array
    # One pass serves all the horizons, so they share the full sample's payoffs and derivatives.
    solved: dict[tuple[ArmEstimator, int], tuple[Array, Array]] = field(default_factory=dict)

    def parameters(self, batch: Batch, estimator: ArmEstimator) -> Array:
        by_arm = [self._payoffs(batch, estimator, arm) for arm in self.arms]
        risks = [pick([self.risk]) for pick in by_arm]
        means = [self.time - pick([self.time_lost]) for pick in by_arm]
        return concatenate([*risks, *means, *(pick(self.curve) for pick in by_arm if len(self.curve))])

    def _payoffs(self, batch: Batch, estimator: ArmEstimator, arm: Arm) -> Callable[[Array | list[int]], Array]:
        weights = stop_gradient(batch.weights)
        if not (batch.full_sample and is_traced(batch.weights)):
            values = batch.once(lambda: estimator(batch, arm) + nan_unless(weights @ arm.members > 0), estimator, arm)
            return lambda columns: values[:, columns]
        if (estimator, arm.level) not in self.solved:
            self.solved[estimator, arm.level] = influence(lambda w: estimator(Batch(w, True), arm), weights[0])
        values, by_weight = self.solved[estimator, arm.level]
        return lambda columns: values[columns] + (batch.weights - weights) @ by_weight[columns].T
