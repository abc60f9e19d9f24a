"""Regimes that are rules: from a study's expressions to the treatment that each gives at each visit.

A rule is read on the history that was observed. For those who have followed it so far, that is the regime's own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from drflow.data.formulas.expression import Expression
from drflow.data.formulas.formula import explained, minding_odd_names, spelled, sum_of
from drflow.data.formulas.tokens import tokenise
from drflow.data.formulas.vocabulary import Reference
from drflow.data.tables.columns import Column, is_missing, label, pick
from drflow.designs.longitudinal_treatment.history import TreatmentHistory
from drflow.designs.longitudinal_treatment.spec import CONSTANTS, Rules
from drflow.designs.shared.sequential import History
from drflow.designs.shared.visits import follow_up
from drflow.errors import InputError
from drflow.inference.solvers import Array


@dataclass(frozen=True)
class Regime:
    name: str
    label: str  # of its followers
    history: TreatmentHistory
    assigned: list[Array]  # at each step, the level that it gives each subject; -1 for those not at risk
    references: list[list[Reference]]  # at each step, the columns that it reads

    @cached_property
    def after(self) -> list[Array]:
        """After each step: who has followed it throughout, and is still observed."""
        steps = zip(self.assigned, self.history.codes, self.history.uncensored, strict=True)
        return list(np.logical_and.accumulate([(given == taken) & stays for given, taken, stays in steps]))

    @property
    def before(self) -> list[Array]:
        return [self.history.at_risk[0], *self.after[:-1]]

    @cached_property
    def is_constant(self) -> bool:
        return len({level for given in self.assigned for level in (0, 1) if (given == level).any()}) == 1

    def due(self, step: int, level: int) -> Array:
        """The followers so far to whom it gives this level."""
        return self.before[step] & (self.assigned[step] == level)


def regimes_of(history: TreatmentHistory, rules: Rules | None) -> list[Regime]:
    """Without rules, never and always."""
    regimes = []
    for name, rule in (rules or {"never": "false", "always": "true"}).items():
        decisions = _decisions(history, name, rule)
        for decision in decisions:
            decision.require_decided()
        assigned, references = [made.levels for made in decisions], [made.references for made in decisions]
        regimes.append(Regime(name, name if rules else f"{name} treated", history, assigned, references))
    return regimes


def undecided(history: TreatmentHistory, rules: Rules | None) -> Iterator[History]:
    """For `missing_covariates: drop`: those whom a gap leaves without a treatment, and the columns to blame."""
    for name, rule in (rules or {}).items():
        for made in _decisions(history, name, rule):
            if made.undecided.any():
                yield replace(history.rows(made.step), included=made.undecided), [sum_of(map(spelled, made.references))]


def analysed_together(regimes: Sequence[Regime]) -> list[list[Regime]]:
    """Never and always share their fits. Any other regime has its own, so that no regime changes another's estimate."""
    constant = [regime for regime in regimes if regime.is_constant]
    return [constant] * bool(constant) + [[regime] for regime in regimes if not regime.is_constant]


@dataclass(frozen=True)
class _Decision:
    """One rule at one step. The arrays have a value for every subject."""

    history: TreatmentHistory
    name: str
    step: int
    treats: Array
    undecided: Array
    references: list[Reference]

    @property
    def levels(self) -> Array:
        return np.where(self.history.at_risk[self.step], self.treats, -1)

    def require_decided(self) -> None:
        if not self.undecided.any():
            return
        rows, remedy = self.history.rows(self.step), "Its value is undefined: change the rule."
        if blanks := [spelled(used) for used in self.references if is_missing(rows.read(used))[self.undecided].any()]:
            remedy = (
                f"They lack {blanks[0]}. Say what to do without it, as in 'observed({blanks[0]}) and ...', or set "
                "'missing_covariates: drop'."
            )
        with explained(_source(self.history, self.name, self.step)):
            raise InputError(f"it does not say whether to treat {self.history.panel.named(self.undecided)}. {remedy}")


def _source(history: TreatmentHistory, name: str, step: int) -> str:
    return f"'regimes', {name!r} at visit {label(history.panel.labels[history.visits[step]])}"


def _decisions(history: TreatmentHistory, name: str, rule: str | list[str]) -> list[_Decision]:
    if isinstance(rule, list) and len(rule) != len(history.steps):
        raise InputError(
            f"In 'regimes': {name!r} lists {len(rule)} rules, but the treatment has {len(history.steps)} visits. Give "
            "one for each visit, or one for all."
        )
    decisions, texts = [], rule if isinstance(rule, list) else [rule] * len(history.steps)
    for step, text in enumerate(texts):
        with explained(_source(history, name, step)), minding_odd_names(text, history.panel.table.names):
            condition = Expression(tokenise(CONSTANTS.get(text.lower(), text)))
            _require_past(history, condition, step, max(at for at, other in enumerate(texts) if other == text))
            decisions.append(_decide(history, name, condition, step))
    return decisions


def _require_past(history: TreatmentHistory, condition: Expression, step: int, last_use: int) -> None:
    panel = history.panel
    future = follow_up.not_yet_known(panel, history.visits[step], outcome_known=history.outcome_comes_later)
    for used in condition.references:
        panel.table.require(used.name)
        if used.name in future and not used.is_shifted:
            advice = "Use what is known by then" + ("." if panel.long else ", with a list of one rule for each visit.")
            raise InputError(f"{used.name!r} is {future[used.name]}. {advice}")
        if used.name == panel.outcome and not history.measured_outcomes:
            raise InputError(f"{used.name!r} holds only the final outcome, which lies in the future. Remove it.")
        if _before_the_start(history, used, last_use):
            raise InputError(f"{spelled(used)} is not known before this treatment, or any later one. Remove it.")


def _before_the_start(history: TreatmentHistory, used: Reference, step: int) -> bool:
    return follow_up.unavailable(history.panel, used, history.visits[step], history.visits[0])


def _decide(history: TreatmentHistory, name: str, condition: Expression, step: int) -> _Decision:
    """A rule is false where it needs a value from before the first visit, and undecided where it needs a gap."""
    rows, size = history.rows(step), history.panel.size
    absent = [used for used in condition.references if _before_the_start(history, used, step)]
    present = [used for used in condition.references if used not in absent]

    def evaluated(stand_in: Callable[[Column], int]) -> Column:
        """With some row of its column in place of each value that is absent."""
        columns = {used: history.panel.table[used.name] for used in absent}
        filled = {used: pick(column, np.full(size, stand_in(column))) for used, column in columns.items()}
        return condition.evaluate(replace(rows, read=lambda used: filled[used] if used in filled else rows.read(used)))

    values = evaluated(lambda _: -1)
    if not isinstance(values, np.ndarray) or not np.isin(values[~np.isnan(values)], (0, 1)).all() or condition.basis:
        raise InputError("it must be true or false for each subject, as in 'marker > 0'.")
    treats, unknown = np.zeros(size, dtype=int), np.zeros(size, dtype=bool)
    treats[rows.included], unknown[rows.included] = values == 1, np.isnan(values)
    if absent:
        # A gap is to blame only if the rule would still be undecided had there been an earlier visit.
        low, high = (evaluated(partial(_extreme, end)) for end in (0, -1))
        unknown[rows.included] &= is_missing(low) | is_missing(high)
        unknown &= np.any([np.zeros(size, dtype=bool), *(is_missing(rows.read(used)) for used in present)], axis=0)
    return _Decision(history, name, step, treats, unknown, present)


def _extreme(end: int, column: Column) -> int:
    """The row of the lowest value (0), or of the highest (-1)."""
    known = np.flatnonzero(~is_missing(column))
    numbers = column.codes if isinstance(column, pd.Categorical) else column
    return int(known[np.argsort(numbers[known])[end]]) if len(known) else -1
