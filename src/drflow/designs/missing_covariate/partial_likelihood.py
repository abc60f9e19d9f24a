"""Cox regression on completed copies of the data (Wang and Chen, 2001).

Its score is no sum of terms that each belong to one subject, since the covariate also enters the sums over the risk
sets. Augmenting both gives one weighted Breslow fit to the stacked copies, in which some weights are negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drflow.data.sample import Sample
from drflow.errors import count
from drflow.inference.estimation import solved
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import concatenate, is_traced, jacobian, stop_gradient
from drflow.inference.solvers.basis import Basis, orthonormalise, triangle
from drflow.inference.solvers.cox import Cox, RiskSets

# A risk set with fewer complete cases than this may have a negative total.
FEW_AT_RISK = 10
# An information this small, for each event, is that of a coefficient which is infinite or not identified.
FLAT = 1e-7
_UNSOLVED = (
    "Its partial likelihood has no finite maximum, as when a level has no events among the complete cases, or a few "
    "weights are very large. Use fewer terms, or set 'truncate'."
)


@dataclass(frozen=True)
class PartialLikelihood:
    transform: Array  # from the coefficients of the bases to those of the terms
    own: tuple[Basis, RiskSets]  # of copy 0
    stacked: tuple[Basis, RiskSets]  # of all the copies
    early: RiskSets  # the same, without the events that have few complete cases at risk
    late_events: int

    @classmethod
    def of(cls, designs: Sequence[Array], sample: Sample, observed: Array) -> "PartialLikelihood":
        """The first column of each copy's design is the intercept, which centres the others."""
        assert sample.times is not None
        times, events, subjects = sample.times, sample.outcomes[0] == 1, sample.sampling.subjects
        transform, sets = orthonormalise(triangle(designs[0]))[0][:, 1:], RiskSets.of(times, events)
        columns, all_times = np.vstack(designs) @ transform, np.tile(times, len(designs))
        late = events & (sets.at_risk((subjects * observed)[None])[0, sets.reach - 1] < FEW_AT_RISK)
        every, early = (RiskSets.of(all_times, np.tile(kept, len(designs))) for kept in (events, events & ~late))
        own = Basis(columns[: len(times)]), sets
        return cls(transform[1:], own, (Basis(columns), every), early, int(subjects @ late))

    def solve(self, weights: Sequence[Array], remarks: list[str]) -> Array:
        cox = Cox(*(self.own if len(weights) == 1 else self.stacked), concatenate(weights))
        numbers = replace(cox, weights=stop_gradient(cox.weights))
        point = _maximum(numbers)
        if len(weights) > 1 and self.late_events and (failed := np.isnan(point[:, 0])).any():
            cox = replace(cox, risk_sets=self.early)
            point[failed] = _maximum(replace(cox, weights=numbers.weights[failed]))
            remarks.append(
                f"Negative weights left a late risk set without a positive total, so it ignores the last "
                f"{count(self.late_events, 'event')}, with fewer than {FEW_AT_RISK} complete cases at risk."
            )
        solved(point, _UNSOLVED)
        # Only the full sample is traced, and it is a batch of one.
        return (cox.solve(point, known=True) if is_traced(cox.weights) else point) @ self.transform.T


def _maximum(cox: Cox) -> Array:
    """NaN where there is none. The search starts at 0, where every risk set's total is the weight at risk."""
    point = cox.solve()
    events = cox.weights @ cox.risk_sets.events
    information = -jacobian(cox.score, np.nan_to_num(point)) / events[:, None, None]
    point[np.linalg.eigvalsh(np.nan_to_num(information, posinf=0.0, neginf=0.0))[:, 0] < FLAT] = np.nan
    return point
