"""A Cox working model: a baseline hazard and coefficients for each group of rows, such as an arm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drflow.data.formulas.formula import main_effects
from drflow.data.rows import Rows
from drflow.errors import InputError, count
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import take
from drflow.inference.solvers.basis import Basis
from drflow.inference.solvers.cox import Cox, RiskSets, relative_hazard
from drflow.models.building import among
from drflow.models.regression import FitGroups, WorkingModel
from drflow.models.specification import Interventions, Specification
from drflow.results.notes import CAUTION, Note

EVENTS_FOR_A_COEFFICIENT = 3
# A log hazard ratio between two subjects that only an infinite coefficient comes to.
SEPARATED = 20.0


@dataclass(frozen=True)
class Hazard:
    """At each of K times, a subject's hazard is the jump (R, K) times its relative hazard (R, n)."""

    times: Array
    jumps: Array
    relative: Array


@dataclass(frozen=True)
class CoxModel:
    # Its first column is the intercept, so the other columns of each group's basis are centred.
    design: WorkingModel
    risk_sets: list[RiskSets]  # of each group, which has no rows if it has no events

    @cached_property
    def _bases(self) -> list[Basis]:
        return [Basis(basis.columns[:, 1:]) for basis in self.design.bases]

    def group_of(self, arm: int) -> int:
        return arm if len(self.risk_sets) > 1 else 0

    def problem(self, group: int, weights: Array) -> Cox:
        return Cox(self._bases[group], self.risk_sets[group], take(weights, self.design.group_fits[group].rows))

    def hazard(self, batch: Batch, arm: int) -> Hazard:
        """In one arm: for everybody if the model has counterfactuals, and otherwise for that arm's members."""
        group, design = self.group_of(arm), self.design.design_at(arm if self.design.counterfactuals else None)
        part, times = self.design.group_fits[group], self.risk_sets[group].times
        if part.coefficients is None:
            return Hazard(times, np.zeros((len(batch.weights), 0)), np.ones(batch.weights.shape))

        def refit(start: Array = part.coefficients[1:]) -> tuple[Array, Array]:
            cox = self.problem(group, batch.weights)
            coefficients = cox.solve(start, known=batch.full_sample)
            return coefficients, cox.jumps(coefficients)

        coefficients, jumps = batch.once(refit, self, part)
        return Hazard(times, jumps, relative_hazard(coefficients @ part.transform[:, 1:].T @ design.matrix.T))


def fit_cox(
    specification: Specification,
    rows: Rows,
    times: Array,
    events: Array,
    fit_groups: FitGroups,
    interventions: Interventions = (),
    left_first: Array | None = None,
) -> CoxModel:
    """The hazard of `events`. The rows `left_first` are no longer at risk at their own time."""
    assigned = np.broadcast_to(fit_groups.taken, len(times))
    with_intercept = replace(specification, formula=main_effects([]) + specification.formula)
    design = with_intercept.build("cox", rows, np.isin(assigned, assigned[events]), fit_groups, interventions)
    risk_sets = [
        RiskSets.of(times[part.rows], events[part.rows], None if left_first is None else left_first[part.rows])
        for part in design.group_fits
    ]
    model, parts, notes = CoxModel(design, risk_sets), list(design.group_fits), list(design.notes)
    for group, part in enumerate(design.group_fits):
        if len(part.rows):
            cox = model.problem(group, rows.sampling.weights[None])
            with np.errstate(all="ignore"):
                coefficients = cox.solve()[0]
            notes += _faults(design, group, cox, coefficients, rows.sampling)
            parts[group] = replace(part, coefficients=np.append(0.0, coefficients))
    return CoxModel(design.changed(group_fits=parts, notes=notes), risk_sets)


def _faults(design: WorkingModel, group: int, cox: Cox, beta: Array, sampling: SamplingDesign) -> Iterator[Note]:
    name, part = design.name, design.group_fits[group]
    events, where = int(sampling.subjects[part.rows] @ cox.risk_sets.events), among(part.label)
    size = f"{count(len(beta), 'coefficient')} to {count(events, 'event')}{where}"
    remedy = f"Give {name.key!r} fewer terms" + (", or pool the arms by naming the treatment in it." if where else ".")
    if not np.isfinite(beta).all():
        raise InputError(f"The {name} did not converge in fitting {size}. {remedy}")
    if events < EVENTS_FOR_A_COEFFICIENT * len(beta):
        text = f"The {name} fits {size}, so its predictions and the standard errors are unreliable."
        yield name.note(f"{text} {remedy}", CAUTION, f"few{where}")
    elif len(beta) and np.ptp(cox.basis.columns @ beta) > SEPARATED:
        text = (
            f"The {name} is separated{where}: it gives some subjects a hazard of nearly 0, as when a level has no "
            "events. Its predictions are used as they are, but standard errors may be too small. Merge rare levels, "
            f"or give {name.key!r} fewer terms."
        )
        yield name.note(text, CAUTION, f"separated{where}")
