"""The observed past of a visit when earlier visits may be missed, and the selection function on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import explained, spelled, sum_of
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Rows
from drflow.data.tables.columns import Column, is_missing
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models.specification import Specification


def past_model(panel: Panel, observed: list[Array], key: str, visit: int) -> tuple[Specification, Rows]:
    """A value from a missed visit counts as 0, and the formula gets that visit's indicator if it has none."""
    specification = follow_up.visit_model(panel, key, visit)
    formula = specification.formula
    with explained(specification.source):
        if () not in formula.terms:
            raise InputError("it needs an intercept. Remove '0' or '- 1'.")
        rows, missed = _zero_filled(panel, observed, visit, formula.references)
    for earlier, references in missed.items():
        if not any(f"observed({spelled(each)})" in factor.label for each in references for factor in formula.factors):
            formula += sum_of([f"observed({spelled(panel.role(earlier, visit))})"])
    follow_up.require_past(specification, rows, observed[visit])
    return replace(specification, formula=formula), rows


def _zero_filled(
    panel: Panel, observed: list[Array], visit: int, references: list[Reference]
) -> tuple[Rows, dict[int, list[Reference]]]:
    rows = panel.view(visit)
    missed: dict[int, list[Reference]] = {}
    for reference in references:
        column = rows.read(reference)
        gaps, earlier = is_missing(column), panel.visit_of(reference, visit)
        if panel.long and reference.is_shifted:
            earlier = reference.visit(visit)
        elif earlier is None:
            # In wide data, a covariate belongs to the visit whose gaps it shares.
            earlier = next((own for own in reversed(range(visit)) if (gaps != observed[own]).all()), None)
        if earlier is not None and (gaps := gaps & ~observed[earlier]).any():
            filled = column.copy()
            filled[gaps] = column.categories[0] if isinstance(column, pd.Categorical) else 0.0
            rows = rows.intervened({reference: filled})
            missed.setdefault(earlier, []).append(reference)
    return rows, missed


@dataclass(frozen=True)
class _Selection:
    """The scope of `selection`. Before the first visit, everything counts as observed and as 0."""

    panel: Panel
    outcomes: list[Array]
    visit: int
    present: Array  # what stands for this visit's outcome

    @property
    def size(self) -> int:
        return self.panel.size

    @property
    def frequencies(self) -> Array | None:
        return self.panel.sampling.frequencies()

    def outcome_visit(self, reference: Reference) -> int | None:
        if reference.name in ("y", "outcome") and reference.name not in self.panel.table.names:
            return reference.visit(self.visit)
        own = self.panel.visit_of(reference, self.visit)
        if own is not None and own > self.visit:
            raise InputError(f"{reference.name!r} lies in the future. Write y for each visit's outcome.")
        return own if own is None or self.panel.long else own - reference.lag

    def value(self, reference: Reference) -> Column:
        own = self.outcome_visit(reference)
        if own == self.visit:
            return self.present
        if reference.lag > self.visit or (own or 0) < 0:
            return np.zeros(self.size)
        if own is not None:
            return np.nan_to_num(self.outcomes[own])
        observed = [~np.isnan(outcome) for outcome in self.outcomes]
        return _zero_filled(self.panel, observed, self.visit, [reference])[0].value(reference)

    def observed(self, reference: Reference) -> Array:
        own = self.outcome_visit(reference)
        if own == self.visit or reference.lag > self.visit or (own or 0) < 0:
            return np.ones(self.size, dtype=bool)
        return ~is_missing(self.panel.reader(self.visit)(reference) if own is None else self.outcomes[own])


def selection_values(panel: Panel, outcomes: list[Array], visit: int, text: str | None) -> tuple[Array, Array]:
    """q for each unit of gamma, and the same less its value at the average outcome. Zero for the missing."""
    observed = ~np.isnan(outcomes[visit])
    average = np.full(panel.size, np.average(outcomes[visit][observed], weights=panel.sampling.weights[observed]))
    presents = [np.where(observed, outcomes[visit], average), average]
    if text is not None:
        with explained("'selection'"):
            expression, state = Expression(tokenise(text)), {}  # type: ignore[var-annotated]
            scopes = [_Selection(panel, outcomes, visit, present) for present in presents]
            if visit not in map(scopes[0].outcome_visit, expression.references):
                raise InputError(
                    "it must depend on the visit's own outcome, as in 'y' or '(1 - observed(lag(y))) * y'."
                )
            presents = [expression.evaluate(scope, state) for scope in scopes]
            if not all(isinstance(each, np.ndarray) and np.isfinite(each[observed]).all() for each in presents):
                raise InputError("it must give a finite number for everyone who was observed. Check for gaps.")
    return np.where(observed, presents[0], 0.0), np.where(observed, presents[0] - presents[1], 0.0)
