"""The target model of repeated outcomes: of the last outcome, or of all of them if it names the time."""

from dataclasses import dataclass

from drflow.data.formulas.formula import Formula, explained, parse_formula, spelled
from drflow.data.formulas.vocabulary import Reference
from drflow.data.sample import Sample
from drflow.data.tables.columns import is_missing
from drflow.designs.shared.sequential import History
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError
from drflow.inference.cells import Cell
from drflow.inference.estimation import Estimand
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES, Family
from drflow.models.targets import baseline_target, stacked_designs


@dataclass(frozen=True)
class VisitTarget:
    """One set of estimating equations, summed over the visits that it describes."""

    estimand: Estimand
    designs: dict[int, Array]  # at each of those visits
    link: Family | None  # None for means


def visit_targets(panel: Panel, sample: Sample) -> list[VisitTarget]:
    """The means at each visit; or else one model, of the last visit or of them all."""
    (formula, over_time), rows, visits = target_formula(panel), panel.view(0), range(len(panel.labels))
    if formula is not None and over_time:
        times = [dict.fromkeys(over_time, panel.time_at(visit)) for visit in visits]
        terms, designs = stacked_designs(formula, rows, times)
        return [VisitTarget(Estimand(terms), dict(enumerate(designs)), FAMILIES[sample.family])]
    target = baseline_target(formula, rows, sample)
    return [
        VisitTarget(Estimand(target.terms, Cell(sample.visits[visit])), {visit: target.design}, target.link)
        for visit in (visits if formula is None else visits[-1:])
    ]


def target_history(panel: Panel) -> History:
    """The formula's ordinary columns, which no subject may lack."""
    formula, over_time = target_formula(panel)
    return panel.view(0), [] if formula is None else [formula.without(over_time.__contains__)]


def target_formula(panel: Panel) -> tuple[Formula | None, list[Reference]]:
    """The study's formula, checked, and the ways in which it names the time."""
    rows, text, time = panel.view(0), panel.study.target_model, panel.study.time
    if text is None:
        return None, []
    # In long data, a column that really is called `time` keeps its name.
    names = {time} if time and "time" in panel.table.names else {"time", time}
    with explained("'target_model'"):
        formula = parse_formula(text)
        over_time = [reference for reference in formula.references if reference.name in names and not reference.lag]
        for reference in set(formula.references) - set(over_time):
            visit = panel.visit_of(reference, 0)
            if reference.lag or (visit is not None and (visit > 0 or is_missing(rows.value(reference)).any())):
                raise InputError(f"{spelled(reference)!r} is not known for everyone at baseline. Remove it.")
            rows.read(reference)
    return formula, over_time
