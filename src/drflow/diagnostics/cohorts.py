"""What the diagnostics of a sequential problem look at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem


@dataclass(frozen=True)
class Cohort:
    """An arm, a group or a regime: who belongs to it before each step, and who still does after it."""

    label: str
    before: Sequence[Array]
    after: Sequence[Array]
    # The cohort that it should resemble once weighted. By default, itself before the step.
    compared_with: int | None = None
    # For each step, a factor that stabilises its weights.
    stabilisers: Sequence[Array] | None = None


@dataclass(frozen=True)
class Followed:
    """The full sample, followed through all the steps."""

    batch: Batch
    sampling: SamplingDesign
    problem: Problem
    visits: Sequence[str | float | None]
    # Where `population` could be set but is not: what it calls each arm.
    populations: Sequence[str] = ()
    # What the study would then have to give up.
    against_population: Sequence[str] = ()

    def untruncated(self) -> "Followed":
        steps = [
            replace(step, weighting=replace(step.weighting, truncation=0.0, cumulative=0.0))
            for step in self.problem.steps
        ]
        return replace(self, problem=replace(self.problem, steps=steps))

    def inverse_weights(self, cohort: Cohort, index: int) -> Array:
        """After a step, without the case weights. Step -1 is the start."""
        if index < 0:
            return cohort.before[0] * 1.0
        weights = self.problem.weights(self.batch)[index][0]
        return weights if cohort.stabilisers is None else weights * cohort.stabilisers[index]

    def at(self, index: int) -> str:
        return "" if self.visits[index] is None else f" at visit {self.visits[index]}"
