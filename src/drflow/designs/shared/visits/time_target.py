"""The target model of repeated outcomes: of the last outcome, or of all of them if it names the time."""

from dataclasses import dataclass

from drflow.data.formulas.formula import Formula, explained, parse_formula, spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.matrix import Rows
from drflow.data.tables.columns import is_missing
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError
from drflow.inference.solvers import Array
from drflow.inference.terms import Term
from drflow.models.targets import stacked_designs


@dataclass(frozen=True)
class TimeTarget:
    panel: Panel
    formula: Formula | None
    rows: Rows
    over_time: list[Reference]  # the ways in which the formula names the time

    @property
    def histories(self) -> list[tuple[Rows, list[Formula]]]:
        """The formula's ordinary columns, which no subject may lack."""
        return [] if self.formula is None else [(self.rows, [self.formula.without(self.over_time.__contains__)])]

    def designs(self) -> tuple[list[Term], list[Array]]:
        """The coefficients, and the design at each visit."""
        assert self.formula is not None
        times = map(self.panel.time_at, range(len(self.panel.labels)))
        return stacked_designs(self.formula, self.rows, [dict.fromkeys(self.over_time, time) for time in times])


def time_target(panel: Panel) -> TimeTarget:
    rows, text = panel.view(0), panel.study.target_model
    if text is None:
        return TimeTarget(panel, None, rows, [])
    own = panel.study.time
    # In long data, a column that really is called `time` keeps its name.
    names = {own} if own and "time" in panel.table.names else {"time", own}
    with explained("'target_model'"):
        formula = parse_formula(text)
        over_time = [reference for reference in formula.references if reference.name in names and not reference.lag]
        for reference in set(formula.references) - set(over_time):
            visit = panel.visit_of(reference, 0)
            if reference.lag or (visit is not None and (visit > 0 or is_missing(rows.value(reference)).any())):
                raise InputError(f"{spelled(reference)!r} is not known for everyone at baseline. Remove it.")
            rows.read(reference)
    return TimeTarget(panel, formula, rows, over_time)
