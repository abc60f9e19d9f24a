"""Rows that belong together, in a study that takes every row as independent."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from drflow.data.tables.names import named_like_an_identifier, words
from drflow.errors import count
from drflow.inference.solvers import Array
from drflow.results.notes import SERIOUS, Note

FEW_UNITS = 20
# Sites or strata may be few and harmless. Subjects who repeat never are.
FEW_SUBJECTS = 3
_SUBJECT = re.compile(r"subj|patient|participant|person|respondent|child|animal|mouse|^(p|pt|pat|rat)? ?(id|no)$")


def repeated_units(name: str, column: pd.Series, covariates: Mapping[str, Array]) -> Note | None:
    """A column with many values that repeat, if its name or the covariates show that it identifies something."""
    codes = pd.factorize(column, sort=pd.api.types.is_numeric_dtype(column))[0]
    sizes = np.bincount(codes[codes >= 0])
    sharing = int(sizes[sizes > 1].sum())
    named = named_like_an_identifier(name)
    fewest = FEW_SUBJECTS if named and _SUBJECT.search(words(name)) else FEW_UNITS
    if len(sizes) < fewest or sharing < len(codes) / 10:
        return None
    if not named:
        if sharing < max(len(codes) / 2, 2 * FEW_UNITS) or (codes < 0).any():
            return None
        example = np.empty(len(sizes), dtype=int)
        example[codes] = np.arange(len(codes))
        shared = [values[example] for values in covariates.values() if _constant_within(values, example, codes)]
        if sum(map(_information, shared)) < np.log(FEW_UNITS / 2):
            return None
    return Note(
        f"The {count(len(codes), 'row')} have only {len(sizes):,} values of {name!r}, but are taken to be independent. "
        f"If it identifies a subject or a cluster, standard errors are wrong: set 'cluster: {name}'.",
        SERIOUS,
    )


def _constant_within(values: Array, example: Array, codes: Array) -> bool:
    return all(np.array_equal(values[rows], values[example[codes[rows]]], equal_nan=True) for rows in (slice(50), ...))


def _information(by_unit: Array) -> float:
    """The entropy of a unit's value. None where that is a smooth function of the column, as an age is of a year."""
    by_unit = by_unit[np.isfinite(by_unit)]
    if len(by_unit) < 2 or np.mean(np.diff(by_unit) ** 2) < by_unit.var():
        return 0.0
    shares = np.unique(by_unit, return_counts=True)[1] / len(by_unit)
    return float(-shares @ np.log(shares))
