"""Checking and coding the columns that have a role: outcome, treatment, weights and counts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import explained
from drflow.data.sample import Levels
from drflow.data.study import limits
from drflow.data.tables.columns import Column, as_category, is_missing, label, meaning_none
from drflow.errors import InputError, count, listing, suggestion
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, Note

Read = Callable[[str], Column]


def complete(read: Read, key: str, name: str) -> Column:
    """A column that must have no gaps."""
    with explained(repr(key)):
        column = read(name)
        if gaps := int(is_missing(column).sum()):
            raise InputError(
                f"the column {name!r} is missing in {count(gaps, 'row')}. Fill the gaps, or exclude those rows "
                f"with 'subset: observed({name})'."
            )
    return column


def as_numbers(column: Column, name: str) -> Array:
    if isinstance(column, pd.Categorical):
        column = column.remove_unused_categories()
        numbers = np.asarray(pd.to_numeric(column.categories, errors="coerce"), dtype=float)
        if np.isnan(numbers).any():
            words = listing(column.categories[np.isnan(numbers)])
            raise InputError(
                f"The column {name!r} must hold numbers, but it has {words}. Recode those values, or list any that "
                "mean missing in 'missing_values' under 'data'."
            )
        column = np.append(numbers, np.nan)[column.codes]
    if infinite := int(np.isinf(column).sum()):
        raise InputError(f"The column {name!r} is infinite in {count(infinite, 'row')}. Correct those values.")
    return column


class Outcomes(NamedTuple):
    values: list[Array]
    family: str
    notes: list[Note]
    event: str | None = None  # the level that became 1, unless that is 1 itself


def outcomes(columns: Sequence[Column], names: Sequence[str], family: str | None, event: str | None = None) -> Outcomes:
    """One or more measurements of an outcome as numbers, coded alike."""
    for column, name in zip(columns, names, strict=True):
        if is_missing(column).all():
            raise InputError(f"The outcome {name!r} is missing in every row. Check the column and 'subset'.")
    if family in (None, "binomial") and len(levels := _few_levels(columns)) == 2:
        if event is not None and position(event, levels, names[-1], "event") == 0:
            levels.reverse()
        if levels != ["0", "1"]:
            categories = [as_category(column).set_categories(levels) for column in columns]
            note = Note(f"The outcome has two values: {levels[1]!r} is the event, and {levels[0]!r} its absence.")
            if event is None and meaning_none(levels) != levels[0]:
                note = Note(f"{note.text} Set 'event' to confirm or change that.", CAUTION)
            coded = [np.where(category.isna(), np.nan, category.codes) for category in categories]
            return Outcomes(coded, "binomial", [note], levels[1])
    elif event is not None:
        raise InputError(f"'event' needs a binomial outcome with two values, which {names[-1]!r} is not. Remove it.")
    values = [as_numbers(column, name) for column, name in zip(columns, names, strict=True)]
    observed = np.concatenate(values)
    observed = observed[~np.isnan(observed)]
    family = family or ("binomial" if ((observed == 0) | (observed == 1)).all() else "gaussian")
    low, high = {"gaussian": (-np.inf, np.inf), "binomial": (0, 1), "poisson": (0, np.inf)}[family]
    if observed.min() < low or observed.max() > high:
        raise InputError(
            f"A {family} outcome must lie in [{low}, {high}], but {names[-1]!r} runs from {label(observed.min())} to "
            f"{label(observed.max())}. Recode it, or change 'family'."
        )
    return Outcomes(values, family, [])


def _few_levels(columns: Sequence[Column]) -> list[str]:
    """The distinct values in order, or nothing if there are plainly more than two."""
    if all(isinstance(column, np.ndarray) for column in columns):
        values = np.concatenate(columns)
        low, high = np.nanmin(values), np.nanmax(values)
        return [] if ((values > low) & (values < high)).any() else list(dict.fromkeys([label(low), label(high)]))
    by_size = sorted((list(as_category(column).categories) for column in columns), key=len, reverse=True)
    return list(dict.fromkeys(level for levels in by_size for level in levels))


def levels_of(column: Column, key: str, name: str, reference: str | None = None) -> Levels:
    category = as_category(column)
    labels = list(category.categories)
    if len(labels) < 2:
        raise InputError(
            f"The {key} {name!r} has only the level {listing(labels)} in the rows analysed, so there is nothing to "
            "compare. Check the column and 'subset'."
        )
    if len(labels) > limits.TREATMENT_LEVELS:
        raise InputError(
            f"The {key} {name!r} has {len(labels):,} levels, more than the limit of {limits.TREATMENT_LEVELS}. "
            "Merge some of them."
        )
    return Levels(name, labels, category.codes.astype(int), position(reference, labels, name), _numbers(column, labels))


def binary_levels(
    columns: Sequence[Column], followed: Sequence[Array], name: str, reference: str | None
) -> list[Levels]:
    """A treatment at several visits, coded alike: the reference is level 0, and those not followed have -1."""
    labels = _few_levels([column for column in columns if not is_missing(column).all()])
    if len(labels) != 2:
        levels = f"only the level {listing(labels)}" if len(labels) == 1 else "more than two levels"
        raise InputError(f"The treatment must have the same two levels at all visits, but it has {levels}. Recode it.")
    labels = labels[:: -1 if position(reference or meaning_none(labels), labels, name) else 1]
    treatments = []
    for column, at_risk in zip(columns, followed, strict=True):
        codes = np.where(at_risk, as_category(column).set_categories(labels).codes, -1).astype(int)
        treatments.append(Levels(name, labels, codes, numbers=_numbers(column, labels)))
    return treatments


def _numbers(column: Column, labels: list[str]) -> list[float] | None:
    return [float(text) for text in labels] if isinstance(column, np.ndarray) else None


def position(reference: str | None, labels: list[str], name: str, key: str = "reference") -> int:
    if reference is None:
        return 0
    spellings = [reference, reference.removesuffix(".0"), {"true": "1", "false": "0"}.get(reference.lower())]
    for spelling in spellings:
        if spelling in labels:
            return labels.index(spelling)
    raise InputError(f"The {key} {reference!r} is not a level of {name!r}. {suggestion(reference, labels)}")


def case_weight(read: Read, key: str, name: str | None) -> Array | None:
    if name is None:
        return None
    values = as_numbers(complete(read, key, name), name)
    wrong = (values < 0) | (values % 1 != 0) if key == "counts" else values < 0
    if wrong.any():
        kind = "whole numbers, 0 or more" if key == "counts" else "0 or more"
        raise InputError(
            f"The {key} in {name!r} must be {kind}, but are not in {count(wrong.sum(), 'row')} "
            f"(first: {label(values[wrong][0])}). Correct them."
        )
    return values
