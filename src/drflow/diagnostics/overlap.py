"""Overlap: the fitted probabilities, the rows that have no chance of some option, and what `truncate` changed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.diagnostics.cohorts import Followed
from drflow.errors import InputError, count
from drflow.inference.solvers import Array
from drflow.models.mechanisms.dose import Dose
from drflow.models.mechanisms.mechanism import NO_SUPPORT, Gate, Weighting
from drflow.models.mechanisms.missingness import Response
from drflow.models.regression import WorkingModel
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, INFO, SERIOUS, Note
from drflow.results.tables import Tidy

BINS = 40
SMALL = 0.01


def overlap(followed: Followed, options: Sequence[str]) -> Diagnostics:
    bins, floors, notes = [], [], []
    noun = "row" if followed.units.counts is None else "subject"
    for index, step in enumerate(followed.problem.steps):
        for gate in step.gates:
            where = {"visit": followed.visits[index], "model": str(gate.model.name)}
            bins += [where | row for row in _histograms(followed, index, gate, options)]
            notes += _support(followed, index, gate, options)
            if step.rule.floor:
                changed = int(followed.units.subjects[truncated(followed, index, gate)].sum())
                floors.append(where | {"floor": step.rule.floor, "rows_changed": changed})
                effect = (
                    " This steadies the weights, at the price of some bias: compare with a lower floor."
                    if changed
                    else ""
                )
                text = f"'truncate' changed {count(changed, noun)} in the {gate.model.name}.{effect}"
                notes.append(gate.model.name.note(text, CAUTION if changed else INFO, f"truncated: {changed > 0}"))
    tables = {"overlap": Tidy(bins, ["model", "quantity", "group", "low", "high", "count"])}
    return Diagnostics(
        tables | ({"truncation": Tidy(floors, ["model", "floor", "rows_changed"])} if floors else {}), notes
    )


def _histograms(followed: Followed, index: int, gate: Gate, options: Sequence[str]) -> Iterator[dict[str, Any]]:
    step, probability = followed.problem.steps[index], gate.probability(followed.batch)
    edges = np.linspace(0, 1, BINS + 1)
    if isinstance(gate, Response):
        groups = {"observed": step.passed, "missing": step.at_risk & ~step.passed}
        quantities = {"probability of being observed": probability.taken[0]} if gate.modelled.any() else {}
    elif isinstance(gate, Dose):
        groups, weights = {"all doses": step.at_risk}, 1 / probability.taken[0]
        quantities, edges = {"stabilised weight": weights}, edges * weights.max()
    else:
        groups = {label: step.at_risk & gate.took(level) for level, label in enumerate(options)}
        shown = list(enumerate(options))[len(options) == 2 :]
        quantities = {f"probability of {label}": probability.at(level)[0] for level, label in shown}
    for quantity, values in quantities.items():
        for group, rows in groups.items():
            subjects = None if followed.units.counts is None else followed.units.counts[rows]
            for low, high, number in zip(
                edges, edges[1:], np.histogram(values[rows], BINS, (0, edges[-1]), weights=subjects)[0], strict=False
            ):
                yield {"quantity": quantity, "group": group, "low": low, "high": high, "count": int(number)}


def _needed(followed: Followed, index: int, option: int) -> Array:
    """The rows whose outcome under an option is part of the target."""
    columns = followed.problem.endpoints[-1].instruments[index].options[option]
    return followed.problem.steps[index].at_risk & (np.abs(columns) @ np.ones(columns.shape[1]) > 0)


def truncated(followed: Followed, index: int, gate: Gate) -> Array:
    """The rows with a weight, under some option, that `truncate` changed."""
    step, probability = followed.problem.steps[index], gate.probability(followed.batch)
    options = [None] if isinstance(gate, Dose) else range(len(step.measure))
    rules = (step.rule, replace(step.rule, floor=0.0))
    changed = [np.not_equal(*(gate.inverse(probability, option, rule)[0] for rule in rules)) for option in options]
    return step.at_risk & np.any(changed, axis=0)


def better_population(followed: Followed, unlikely: Collection[int]) -> str:
    """Of two arms, the one that some subjects are unlikely to be in can be the population: they then weigh little."""
    if len(unlikely) != 1 or not followed.populations:
        return ""
    return f"'population: {followed.populations[min(unlikely)]}', which asks only about those like that arm; "


def _support(followed: Followed, index: int, gate: Gate, options: Sequence[str]) -> list[Note]:
    """Look at every option, taken or not: observed weights can be tame while another option is impossible."""
    step, problem, subjects = followed.problem.steps[index], followed.problem, followed.units.subjects
    rule, probability = Weighting(population=step.rule.population), gate.probability(followed.batch)
    needed = np.array([_needed(followed, index, option) for option in range(len(step.measure))])
    inverse = np.array([gate.inverse(probability, option, rule)[0] for option in range(len(step.measure))]) * needed
    population = needed.any(axis=0) & (True if problem.members is None else problem.members)
    impossible, unlikely = ((inverse > 1 / bound).any(axis=0) & population for bound in (NO_SUPPORT, SMALL))
    what, rare = "being observed" if isinstance(gate, Response) else "some doses", []
    if not isinstance(gate, Response | Dose):
        rare = [option for option, weights in enumerate(inverse) if weights.max() > 1 / SMALL]
        what = " or ".join(options[option] for option in rare)
    model = gate.model.name
    if (
        not step.rule.floor
        and not isinstance(gate.model, WorkingModel)
        and (probability.taken[0][step.passed] < NO_SUPPORT).any()
    ):
        raise InputError(
            f"Some rows have no chance of what happened to them under the {model}. Set 'truncate', or change it."
        )
    if not impossible.any():
        if not unlikely.any() or isinstance(gate, Dose):
            return []
        return [
            model.note(
                f"Overlap is poor: the {model} gives {count(subjects[unlikely].sum(), 'subject')} a probability below "
                f"{SMALL} of {what}. Estimates for them rest on the outcome model. Consider "
                f"{better_population(followed, rare)}a 'subset' without them; or, last, 'truncate', which brings bias.",
                CAUTION,
                topic="poor overlap",
            )
        ]
    term = gate.strongest_term()
    text = (
        f"The {model} gives {count(subjects[impossible].sum(), 'subject')} no chance of {what}, chiefly through "
        f"{term!r}, so the data hold nobody like them."
    )
    lost = step.at_risk & ~step.passed
    many_lost = subjects[lost].sum() > max(10, subjects[step.at_risk].sum() / 10)
    all_lost = isinstance(gate, Response) and impossible[lost].all() and many_lost
    if all_lost or subjects[impossible].sum() > subjects[population].sum() / 2:
        raise InputError(f"{text} Remove that term, or restrict the study with 'subset'.")
    levels = isinstance(gate.model, WorkingModel) and term in gate.model.categorical
    return [
        model.note(
            f"{text} Their outcomes are not identified: weighting leaves them out, and outcome models extrapolate. "
            f"Consider {better_population(followed, rare)}{'merging rare levels; ' * levels}a 'subset' without them.",
            SERIOUS,
            topic="no support",
        )
    ]
