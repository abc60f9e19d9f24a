"""Overlap: the fitted probabilities, the rows that have no chance of some option, and what `truncate` changed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drflow.diagnostics.cohorts import Followed
from drflow.errors import InputError, count
from drflow.inference.solvers import Array
from drflow.models.mechanisms.dose import Dose
from drflow.models.mechanisms.mechanism import NO_SUPPORT, Mechanism, Weighting
from drflow.models.mechanisms.missingness import Missingness
from drflow.models.regression import WorkingModel
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, INFO, SERIOUS, Note
from drflow.results.tables import ResultTable

BINS = 40
SMALL = 0.01


def overlap(followed: Followed, levels: Sequence[str]) -> Diagnostics:
    bins, floors, notes = [], [], []
    noun = "row" if followed.sampling.counts is None else "subject"
    for index, step in enumerate(followed.problem.steps):
        for mechanism in step.mechanisms:
            where = {"visit": followed.visits[index], "model": str(mechanism.model.name)}
            bins += [where | row for row in _histograms(followed, index, mechanism, levels)]
            notes += _support(followed, index, mechanism, levels)
            if step.weighting.truncation:
                changed = int(followed.sampling.subjects[truncated(followed, index, mechanism)].sum())
                floors.append(where | {"floor": step.weighting.truncation, "rows_changed": changed})
                effect = (
                    " This steadies the weights, at the price of some bias: compare with a lower floor."
                    if changed
                    else ""
                )
                text = f"'truncate' changed {count(changed, noun)} in the {mechanism.model.name}.{effect}"
                notes.append(mechanism.model.name.note(text, CAUTION if changed else INFO, f"truncated: {changed > 0}"))
    tables = {"overlap": ResultTable(bins, ["model", "quantity", "group", "low", "high", "count"])}
    return Diagnostics(
        tables | ({"truncation": ResultTable(floors, ["model", "floor", "rows_changed"])} if floors else {}), notes
    )


def _histograms(
    followed: Followed, index: int, mechanism: Mechanism, levels: Sequence[str]
) -> Iterator[dict[str, Any]]:
    step, probability = followed.problem.steps[index], mechanism.probability(followed.batch)
    edges = np.linspace(0, 1, BINS + 1)
    if isinstance(mechanism, Missingness):
        groups = {"observed": step.uncensored, "missing": step.at_risk & ~step.uncensored}
        quantities = {"probability of being observed": probability.taken[0]} if mechanism.modelled.any() else {}
    elif isinstance(mechanism, Dose):
        groups, weights = {"all doses": step.at_risk}, 1 / probability.taken[0]
        quantities, edges = {"stabilised weight": weights}, edges * weights.max()
    else:
        groups = {label: step.at_risk & mechanism.took(level) for level, label in enumerate(levels)}
        shown = list(enumerate(levels))[len(levels) == 2 :]
        quantities = {f"probability of {label}": probability.at(level)[0] for level, label in shown}
    for quantity, values in quantities.items():
        for group, rows in groups.items():
            subjects = None if followed.sampling.counts is None else followed.sampling.counts[rows]
            for low, high, number in zip(
                edges, edges[1:], np.histogram(values[rows], BINS, (0, edges[-1]), weights=subjects)[0], strict=False
            ):
                yield {"quantity": quantity, "group": group, "low": low, "high": high, "count": int(number)}


def _needed(followed: Followed, index: int, level: int) -> Array:
    """The rows whose outcome under an option is part of the target."""
    columns = followed.problem.outcomes[-1].target_designs[index].counterfactuals[level]
    return followed.problem.steps[index].at_risk & (np.abs(columns) @ np.ones(columns.shape[1]) > 0)


def truncated(followed: Followed, index: int, mechanism: Mechanism) -> Array:
    """The rows with a weight, under some option, that `truncate` changed."""
    step, probability = followed.problem.steps[index], mechanism.probability(followed.batch)
    levels = [None] if isinstance(mechanism, Dose) else range(len(step.measure))
    rules = (step.weighting, replace(step.weighting, truncation=0.0))
    changed = [
        np.not_equal(*(mechanism.inverse(probability, level, weighting)[0] for weighting in rules)) for level in levels
    ]
    return step.at_risk & np.any(changed, axis=0)


def better_population(followed: Followed, unlikely: Collection[int]) -> str:
    """Of two arms, the one that some subjects are unlikely to be in can be the population: they then weigh little."""
    if len(unlikely) != 1 or not followed.populations:
        return ""
    return f"'population: {followed.populations[min(unlikely)]}', which asks only about those like that arm; "


def _support(followed: Followed, index: int, mechanism: Mechanism, levels: Sequence[str]) -> list[Note]:
    """Look at every option, taken or not: observed weights can be tame while another option is impossible."""
    step, problem, subjects = followed.problem.steps[index], followed.problem, followed.sampling.subjects
    weighting, probability = Weighting(population=step.weighting.population), mechanism.probability(followed.batch)
    needed = np.array([_needed(followed, index, level) for level in range(len(step.measure))])
    inverse = (
        np.array([mechanism.inverse(probability, level, weighting)[0] for level in range(len(step.measure))]) * needed
    )
    population = needed.any(axis=0) & (True if problem.members is None else problem.members)
    impossible, unlikely = ((inverse > 1 / bound).any(axis=0) & population for bound in (NO_SUPPORT, SMALL))
    what, rare = "being observed" if isinstance(mechanism, Missingness) else "some doses", []
    if not isinstance(mechanism, Missingness | Dose):
        rare = [level for level, weights in enumerate(inverse) if weights.max() > 1 / SMALL]
        what = " or ".join(levels[level] for level in rare)
    model = mechanism.model.name
    if (
        not step.weighting.truncation
        and not isinstance(mechanism.model, WorkingModel)
        and (probability.taken[0][step.uncensored] < NO_SUPPORT).any()
    ):
        raise InputError(
            f"Some rows have no chance of what happened to them under the {model}. Set 'truncate', or change it."
        )
    if not impossible.any():
        if not unlikely.any() or isinstance(mechanism, Dose):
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
    term = mechanism.strongest_term()
    text = (
        f"The {model} gives {count(subjects[impossible].sum(), 'subject')} no chance of {what}, chiefly through "
        f"{term!r}, so the data hold nobody like them."
    )
    lost = step.at_risk & ~step.uncensored
    many_lost = subjects[lost].sum() > max(10, subjects[step.at_risk].sum() / 10)
    all_lost = isinstance(mechanism, Missingness) and impossible[lost].all() and many_lost
    if all_lost or subjects[impossible].sum() > subjects[population].sum() / 2:
        raise InputError(f"{text} Remove that term, or restrict the study with 'subset'.")
    mergeable = isinstance(mechanism.model, WorkingModel) and term in mechanism.model.categorical
    return [
        model.note(
            f"{text} Their outcomes are not identified: weighting leaves them out, and outcome models extrapolate. "
            f"Consider {better_population(followed, rare)}{'merging rare levels; ' * mergeable}a 'subset' "
            "without them.",
            SERIOUS,
            topic="no support",
        )
    ]
