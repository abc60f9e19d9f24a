"""What the diagnostics need to know of each kind of mechanism: a treatment's levels, a dose, or being observed."""

from collections.abc import Sequence
from dataclasses import dataclass

from drflow.diagnostics.cohorts import Followed
from drflow.inference.solvers import Array
from drflow.models.mechanisms.dose import Dose
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.mechanisms.missingness import Missingness


@dataclass(frozen=True)
class Propensities:
    column: str  # their name among the fitted values
    quantities: dict[str, Array]  # each is drawn as a histogram
    groups: dict[str, Array]  # in each of these groups
    event: str | None = None  # what they are the chance of, unless that is a treatment's level
    is_density: bool = False  # and so has no bound, and is needed only at the dose taken
    is_censoring: bool = False


def propensities(followed: Followed, index: int, mechanism: Mechanism, levels: Sequence[str]) -> Propensities:
    step, probability = followed.problem.steps[index], mechanism.probability(followed.batch)
    if isinstance(mechanism, Missingness):
        quantities = {"probability of being observed": probability.taken[0]} if mechanism.modelled.any() else {}
        groups = {"observed": step.uncensored, "missing": step.at_risk & ~step.uncensored}
        return Propensities("probability_observed", quantities, groups, "being observed", is_censoring=True)
    if isinstance(mechanism, Dose):
        quantities, groups = {"stabilised weight": 1 / probability.taken[0]}, {"all doses": step.at_risk}
        return Propensities("density_ratio", quantities, groups, "some doses", is_density=True)
    shown = list(enumerate(levels))[len(levels) == 2 :]
    quantities = {f"probability of {label}": probability.at(level)[0] for level, label in shown}
    groups = {label: step.at_risk & mechanism.took(level) for level, label in enumerate(levels)}
    return Propensities("probability", quantities, groups)
