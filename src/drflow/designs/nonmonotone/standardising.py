"""Standardising a randomised trial's means to the baseline covariates of all its subjects (Tsiatis et al., 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass

from drflow.data.sample import Sample
from drflow.designs.nonmonotone.observed_past import past_model
from drflow.designs.shared.visits.panel import Panel
from drflow.diagnostics.coefficients import described
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import stack
from drflow.models.allocation import in_each_arm
from drflow.models.building import fitted_to
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.regression import WorkingModel
from drflow.models.specification import groups_by_arm
from drflow.results.diagnostics import Diagnostics


@dataclass(frozen=True)
class Standardisation:
    allocation: Mechanism
    models: Sequence[WorkingModel]  # g, for each visit: its observed outcomes, regressed on the baseline covariates

    @classmethod
    def of(cls, allocation: Mechanism, panel: Panel, sample: Sample) -> "Standardisation":
        assert sample.arms is not None
        baseline, rows = past_model(panel, "outcome_model", 0)
        groups, arms = groups_by_arm(baseline.formula, sample.arms, counterfactual=True), in_each_arm(sample.arms)
        models = [
            fitted_to(baseline.build(sample.family, rows, observed, groups, arms), y, sample.sampling.weights)
            for observed, y in zip(sample.observed, sample.outcomes, strict=True)
        ]
        return cls(allocation, models)

    def described(self) -> Diagnostics:
        return described([self.allocation.model]) + Diagnostics(notes=self.allocation.model.notes)

    def weights(self, batch: Batch) -> Array:
        """The case weights, over the probability of each subject's arm."""
        return batch.once(lambda: batch.weights / self.allocation.probability(batch).taken, self)

    def correction(self, batch: Batch, visit: int) -> Array:
        """The mean of g over everyone, less that over each arm. Under randomisation it tends to 0 for any g."""
        g, everyone, by_arm = self.models[visit].refit(batch).prediction, batch.weights, []
        for arm in range(len(self.models[visit].counterfactuals)):
            own = self.weights(batch) * self.allocation.took(arm)
            by_arm.append(
                (everyone * g.at(arm)).sum(axis=1) / everyone.sum(axis=1)
                - (own * g.at(arm)).sum(axis=1) / own.sum(axis=1)
            )
        return stack(by_arm)
