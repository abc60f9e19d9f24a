"""Overlap: the fitted probabilities, the rows that have no chance of some treatment, and what `truncate` changed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from drflow.diagnostics.cohorts import Followed
from drflow.diagnostics.propensities import Propensities, propensities
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.models.mechanisms.mechanism import NO_SUPPORT, Mechanism
from drflow.models.regression import WorkingModel
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, INFO, SERIOUS, ModelName, Note
from drflow.results.tables import ResultTable

BINS = 40
SMALL = 0.01


def overlap(followed: Followed, levels: Sequence[str]) -> Diagnostics:
    bins = [
        {"visit": followed.visits[index], "model": str(mechanism.model.name)} | row
        for index, step in enumerate(followed.problem.steps)
        for mechanism in step.mechanisms
        for row in _histograms(propensities(followed, index, mechanism, levels), followed.sampling.counts)
    ]
    return Diagnostics({"overlap": ResultTable(bins, ["model", "quantity", "group", "low", "high", "count"])})


def positivity(followed: Followed, levels: Sequence[str]) -> Diagnostics:
    """Refuses a study in which it plainly fails."""
    truncations = []
    notes: list[Note] = []
    noun = "row" if followed.sampling.counts is None else "subject"
    for index, step in enumerate(followed.problem.steps):
        for mechanism in step.mechanisms:
            model, fitted = mechanism.model.name, propensities(followed, index, mechanism, levels)
            where = {"visit": followed.visits[index], "model": str(model)}
            notes += _support(followed, index, mechanism, fitted, levels)
            if step.weighting.truncation:
                changed = _truncated(followed, index, mechanism, fitted)
                truncations.append(where | {"floor": step.weighting.truncation, "rows_changed": changed})
                notes.append(_truncation_note(model, changed, noun))
        if floor := step.weighting.cumulative:
            model, changed = ModelName("cumulative probability", step.model.name.visit), _capped(followed, index)
            where = {"visit": followed.visits[index], "model": str(model)}
            truncations.append(where | {"floor": floor, "rows_changed": changed})
            notes.append(_truncation_note(model, changed, noun))
    tables = {"truncation": ResultTable(truncations, ["model", "floor", "rows_changed"])} if truncations else {}
    return Diagnostics(tables, notes)


def _truncation_note(model: ModelName, changed: int, noun: str) -> Note:
    text = f"'truncate' changed {count(changed, noun)} in the {model}."
    if changed:
        text += " This steadies the weights, at the price of some bias: compare with a lower floor."
    return model.note(text, CAUTION if changed else INFO, f"truncated: {changed > 0}")


def _histograms(fitted: Propensities, counts: Array | None) -> Iterator[dict[str, Any]]:
    for (quantity, values), (group, rows) in product(fitted.quantities.items(), fitted.groups.items()):
        edges = np.linspace(0, 1, BINS + 1) * (values.max() if fitted.is_density else 1)
        numbers = np.histogram(values[rows], BINS, (0, edges[-1]), weights=None if counts is None else counts[rows])[0]
        for low, high, number in zip(edges, edges[1:], numbers, strict=False):
            yield {"quantity": quantity, "group": group, "low": low, "high": high, "count": int(number)}


def _needed(followed: Followed, index: int, level: int) -> Array:
    """The rows whose outcome under a treatment is part of the target."""
    outcomes = [outcome for outcome in followed.problem.outcomes if outcome.last >= index]
    columns = np.hstack([outcome.target_designs[index].counterfactuals[level] for outcome in outcomes])
    return followed.problem.steps[index].at_risk & (np.abs(columns) @ np.ones(columns.shape[1]) > 0)


def _truncated(followed: Followed, index: int, mechanism: Mechanism, fitted: Propensities) -> int:
    """How many subjects have a weight, under some treatment, that `truncate` changed."""
    step, probability = followed.problem.steps[index], mechanism.probability(followed.batch)
    untruncated = replace(step.weighting, truncation=0.0)
    changed = [
        mechanism.inverse(probability, level, step.weighting) != mechanism.inverse(probability, level, untruncated)
        for level in ([None] if fitted.is_density else range(len(step.measure)))
    ]
    return int(followed.sampling.subjects[step.at_risk & np.any(changed, axis=0)[0]].sum())


def _capped(followed: Followed, index: int) -> int:
    """How many subjects have a cumulative probability below its floor, under a treatment that the target needs."""
    step, exact = followed.problem.steps[index], followed.untruncated().problem
    earlier = exact.weights(followed.batch)[index - 1] if index else 1.0
    inverse = exact.steps[index].inverse(followed.batch)
    changed = [
        _needed(followed, index, level) & ((earlier * inverse.at(level))[0] > 1 / step.weighting.cumulative)
        for level in range(len(step.measure))
    ]
    return int(followed.sampling.subjects[np.any(changed, axis=0)].sum())


def better_population(followed: Followed, unlikely: Collection[int]) -> str:
    """Of two arms, the one that some subjects are unlikely to be in can be the population: they then weigh little."""
    if not unlikely or not followed.populations:
        return ""
    cost = f" (first remove {listing(followed.against_population)})" if followed.against_population else ""
    if len(unlikely) > 1:
        return f"'population: overlap', which asks only about those who might have had either treatment{cost}; "
    return f"'population: {followed.populations[min(unlikely)]}', which asks only about those like that arm{cost}; "


def _support(
    followed: Followed, index: int, mechanism: Mechanism, fitted: Propensities, levels: Sequence[str]
) -> Iterator[Note]:
    """Look at every treatment, taken or not: observed weights can be tame while another treatment is impossible."""
    step, problem, subjects = followed.problem.steps[index], followed.problem, followed.sampling.subjects
    weighting, probability = replace(step.weighting, truncation=0.0), mechanism.probability(followed.batch)
    needed = np.array([_needed(followed, index, level) for level in range(len(step.measure))])
    inverse = needed * [mechanism.inverse(probability, level, weighting)[0] for level in range(len(needed))]
    population = needed.any(axis=0) & (True if problem.members is None else problem.members)
    impossible, unlikely = ((inverse > 1 / bound).any(axis=0) & population for bound in (NO_SUPPORT, SMALL))
    rare = [] if fitted.event else [level for level, weights in enumerate(inverse) if weights.max() > 1 / SMALL]
    model, what = mechanism.model.name, fitted.event or " or ".join(levels[level] for level in rare)
    parametric = isinstance(mechanism.model, WorkingModel)
    if not (parametric or step.weighting.truncates) and (probability.taken[0][step.uncensored] < NO_SUPPORT).any():
        raise InputError(
            f"Some rows have no chance of what happened to them under the {model}. Set 'truncate', or change it."
        )
    if impossible.any():
        term = mechanism.strongest_term()
        text = (
            f"The {model} gives {count(subjects[impossible].sum(), 'subject')} no chance of {what}, chiefly through "
            f"{term!r}, so the data hold nobody like them."
        )
        lost = step.at_risk & ~step.uncensored
        many_lost = subjects[lost].sum() > max(10, subjects[step.at_risk].sum() / 10)
        all_lost = fitted.is_censoring and impossible[lost].all() and many_lost
        if all_lost or subjects[impossible].sum() > subjects[population].sum() / 2:
            raise InputError(f"{text} Remove that term, or restrict the study with 'subset'.")
        merging = "merging rare levels; " if parametric and term in mechanism.model.categorical else ""
        text += " Their outcomes are not identified: weighting leaves them out, and outcome models extrapolate."
        advice = f"Consider {better_population(followed, rare)}{merging}a 'subset' without them."
        yield model.note(f"{text} {advice}", SERIOUS, topic="no support", narrows="overlap is poor")
    elif unlikely.any() and not fitted.is_density:
        text = (
            f"Overlap is poor: the {model} gives {count(subjects[unlikely].sum(), 'subject')} a probability below "
            f"{SMALL} of {what}. Estimates for them rest on the outcome model. Consider "
            f"{better_population(followed, rare)}a 'subset' without them; or, last, 'truncate', which brings bias."
        )
        yield model.note(text, CAUTION, topic="poor overlap", narrows="overlap is poor")
