"""How far the means move if each missing outcome lies delta above its prediction under missing at random.

A subject who is lost at step j has the prediction m_j, and so gains g(m_j) = h(link(m_j) + delta) - m_j. With

    D = sum_j lost_j g(m_j) + sum_j stayed_j odds_j g'(m_j) sum_(k >= j) (w_k / w_j) (m_(k+1) - m_k),

where odds_j are those of being lost, an arm's mean moves by its mean of D. The second sum takes out the first-order
effect of an error in m. Under the identity link it is zero, and the move is delta times the share that is missing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stack
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import OBSERVED, GroupFit, Prediction, WorkingModel, group_transform
from drflow.models.sequential.problem import Problem, Step
from drflow.models.sequential.recursion import Regressions, every_step, ordinary, sequential_regressions

# A predicted risk or count this near to its bound is where a separated fit stopped, and delta does not move it.
STUCK = 1e-9


@dataclass(frozen=True)
class Shift:
    problem: Problem  # of means
    randomized: bool

    @property
    def family(self) -> str:
        return self.problem.steps[-1].model.family_name

    def of_means(self, batch: Batch, delta: float) -> Array:
        """(R, arms). Where arms are treatments, D is standardised as AIPW standardises an outcome."""
        moved, first = self._of_subjects(batch, delta), self.problem.steps[0]
        weights, expected = batch.weights * _inverse(batch, first, staying=False), self._expected(batch, delta, moved)
        by_arm = []
        for arm, members in enumerate(self.problem.outcomes[0].design.T):
            d = expected.at(arm)
            by_arm.append(_mean(moved - d, weights * members) + _mean(d, self.problem.population(batch)))
        return stack(by_arm)

    def stuck(self, batch: Batch) -> Array:
        """The subjects whose missing outcome no delta moves."""
        rows = np.zeros(batch.weights.shape[1], dtype=bool)
        for t, m in self._regressions(batch) if self.family != "gaussian" else ():
            room = np.minimum(m.taken, 1 - m.taken) if self.family == "binomial" else m.taken
            rows |= t.step.at_risk & ~t.step.uncensored & (room[0] < STUCK)
        return rows

    def _regressions(self, batch: Batch) -> Regressions:
        return batch.once(lambda: every_step(sequential_regressions(batch, self.problem, ordinary)), self)

    def _of_subjects(self, batch: Batch, delta: float) -> Array:
        if self.family == "gaussian":
            return np.broadcast_to(delta * ~self.problem.steps[-1].uncensored, batch.weights.shape)
        moved = carried = np.zeros(batch.weights.shape)
        for t, m in self._regressions(batch):
            (gain, slope), inverse = self._gain(m.taken, delta), _inverse(batch, t.step, staying=True)
            carried = t.step.uncensored * (carried * inverse + (inverse - 1) * slope)
            moved = moved + (t.step.at_risk & ~t.step.uncensored) * gain + carried * (t.response - m.taken)
        return moved

    def _gain(self, m: Array, delta: float) -> tuple[Array | float, Array | float]:
        """g and g'."""
        if self.family == "gaussian":
            return delta, 0.0
        if self.family == "poisson":
            return m * np.expm1(delta), np.expm1(delta)
        scale = 1 + m * np.expm1(delta)
        return m * np.exp(delta) / scale - m, np.exp(delta) / scale**2 - 1

    def _expected(self, batch: Batch, delta: float, moved: Array) -> Prediction:
        """A working model of D in each arm, given the baseline covariates."""
        first = self.problem.steps[0]
        if len(first.measure) == 1 or not isinstance(staying := first.mechanisms[-1], Missingness):
            return Prediction(lambda _: np.zeros(batch.weights.shape))
        if self.randomized and isinstance(first.model, WorkingModel):
            return self._linear_model.fit(moved, batch.weights).prediction
        p, m = staying.probability(batch), self._regressions(batch)[0][1]
        return Prediction(lambda arm: (1 - p.at(arm)) * self._gain(m.at(arm), delta)[0])

    @cached_property
    def _linear_model(self) -> WorkingModel:
        """The first outcome model's terms, for all subjects: analysis of covariance of the shifted outcomes."""
        model, parts = self.problem.steps[0].model, []
        for group, part in enumerate(model.group_fits):
            rows = np.flatnonzero(model.taken.within(group))
            parts.append(
                GroupFit(part.label, rows, group_transform(model.taken, model.counterfactuals, group, rows)[0])
            )
        return replace(model, family_name="gaussian", group_fits=parts, response=None)


def _inverse(batch: Batch, step: Step, *, staying: bool) -> Array:
    """One over the probability of staying observed; or else, of the treatment taken."""
    inverse = np.ones(batch.weights.shape)
    for mechanism in step.mechanisms:
        if isinstance(mechanism, Missingness) == staying:
            inverse = inverse * mechanism.inverse(mechanism.probability(batch), OBSERVED, step.weighting)
    return inverse


def _mean(values: Array, weights: Array) -> Array:
    return (weights * values).sum(axis=1) / weights.sum(axis=1)
