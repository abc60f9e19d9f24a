"""The observed past of a visit when earlier visits may be missed, and the selection function on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import explained, spelled, sum_of
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.rows import Rows
from drflow.data.tables.columns import Column, is_missing
from drflow.designs.shared.visits import follow_up
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.models.specification import Specification


def past_model(panel: Panel, key: str, visit: int) -> tuple[Specification, Rows]:
    """A value from a missed visit counts as 0, and the formula gets that visit's indicator if it has none.

    So `x + lag(y)` becomes `x + lag(y) + observed(lag(y))`, where lag(y) is 0 for those who missed the visit before.
    """
    specification = follow_up.visit_model(panel, key, visit)
    formula = specification.formula
    with explained(specification.source):
        if () not in formula.terms:
            raise InputError("it needs an intercept. Remove '0' or '- 1'.")
        rows, missed = _zero_filled(panel, visit, formula.references)
    stated = " ".join(factor.label for factor in formula.factors)
    if indicators := [
        f"observed({spelled(panel.role(earlier, visit))})"
        for earlier, references in missed.items()
        if not any(f"observed({spelled(reference)})" in stated for reference in references)
    ]:
        formula += sum_of(indicators)
    follow_up.require_past(specification, rows, panel.recorded[visit])
    return replace(specification, formula=formula), rows


def _zero_filled(panel: Panel, visit: int, references: list[Reference]) -> tuple[Rows, dict[int, list[Reference]]]:
    """The rows with 0, or a category's first level, where a visit was missed; and the columns so filled, by visit."""
    rows = panel.view(visit)
    missed: dict[int, list[Reference]] = {}
    replaced: dict[Reference, Column] = {}
    for reference in references:
        column = rows.read(reference)
        earlier = _measured_at(panel, reference, visit, unknown := is_missing(column))
        if earlier is not None and (gaps := unknown & ~panel.recorded[earlier]).any():
            if isinstance(column, pd.Categorical):
                replaced[reference] = pd.Categorical.from_codes(np.where(gaps, 0, column.codes), dtype=column.dtype)
            else:
                replaced[reference] = np.where(gaps, 0.0, column)
            missed.setdefault(earlier, []).append(reference)
    return rows.intervened(replaced), missed


def _measured_at(panel: Panel, reference: Reference, visit: int, gaps: Array) -> int | None:
    """The visit to which a column of this visit's formula belongs. None for a baseline covariate."""
    if panel.long and reference.is_shifted:
        return reference.visit(visit)
    if (of_outcome := panel.visit_of(reference, visit)) is not None:
        return of_outcome
    # In wide data, a covariate belongs to the latest visit whose gaps it shares.
    return next((earlier for earlier in reversed(range(visit)) if (gaps == ~panel.recorded[earlier]).all()), None)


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
        """The visit whose outcome is meant, by its column or as `y`. None for a covariate."""
        if reference.name in ("y", "outcome") and reference.name not in self.panel.table.names:
            return reference.visit(self.visit)
        visit = self.panel.visit_of(reference, self.visit)
        if visit is not None and visit > self.visit:
            raise InputError(f"{reference.name!r} lies in the future. Write y for each visit's outcome.")
        # In wide data, `visit_of` goes by the column's name alone.
        return visit if visit is None or self.panel.long else visit - reference.lag

    def _before_first_visit(self, reference: Reference) -> bool:
        visit = self.outcome_visit(reference)
        return reference.lag > self.visit or (visit is not None and visit < 0)

    def value(self, reference: Reference) -> Column:
        if self._before_first_visit(reference):
            return np.zeros(self.size)
        if (visit := self.outcome_visit(reference)) is None:
            return _zero_filled(self.panel, self.visit, [reference])[0].value(reference)
        return self.present if visit == self.visit else np.nan_to_num(self.outcomes[visit])

    def observed(self, reference: Reference) -> Array:
        visit = self.outcome_visit(reference)
        if visit == self.visit or self._before_first_visit(reference):
            return np.ones(self.size, dtype=bool)
        return ~is_missing(self.panel.reader(self.visit)(reference) if visit is None else self.outcomes[visit])


def selection_values(panel: Panel, outcomes: list[Array], visit: int, text: str | None) -> tuple[Array, Array]:
    """q for each unit of gamma, and the same less its value at the average outcome. Zero for the missing."""
    observed = ~np.isnan(outcomes[visit])
    average = np.full(panel.size, np.average(outcomes[visit][observed], weights=panel.sampling.weights[observed]))
    q, at_average = np.where(observed, outcomes[visit], average), average
    if text is not None:
        with explained("'selection'"):
            expression = Expression(tokenise(text))
            scopes = [_Selection(panel, outcomes, visit, present) for present in (q, average)]
            if visit not in map(scopes[0].outcome_visit, expression.references):
                raise InputError(
                    "it must depend on the visit's own outcome, as in 'y' or '(1 - observed(lag(y))) * y'."
                )
            state: dict[int, Any] = {}  # so that both are centred and scaled alike
            q, at_average = (expression.evaluate(scope, state) for scope in scopes)
            if not all(isinstance(v, np.ndarray) and np.isfinite(v[observed]).all() for v in (q, at_average)):
                raise InputError("it must give a finite number for everyone who was observed. Check for gaps.")
    return np.where(observed, q, 0.0), np.where(observed, q - at_average, 0.0)
