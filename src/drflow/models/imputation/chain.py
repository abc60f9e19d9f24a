"""Chained equations (van Buuren, 2007): each incomplete variable in turn is drawn given all the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drflow.data.formulas.formula import explained
from drflow.errors import InputError, count
from drflow.inference.solvers import Array
from drflow.models.imputation.draws import classified, matched

ROUNDS = 10
FEWEST_DONORS = 5
MOST_LEVELS = 50
# A model is fitted apart for those with and without the last outcome, if each has this many rows for a predictor.
ROWS_PER_PREDICTOR = 5


@dataclass(frozen=True)
class Variable:
    name: str
    values: Array  # for each subject: a number, or a level's number; NaN if unknown
    wanted: Array  # the unknown values that are to be drawn. Any others do not exist, as after dropout
    is_category: bool

    def predictors(self, values: Array) -> Array:
        """With an indicator of the values that do not exist."""
        known = ~np.isnan(values)
        columns = (
            values[:, None] == np.unique(values[known])[1:] if self.is_category else np.nan_to_num(values)[:, None]
        )
        return np.column_stack([columns, *([] if known.all() else [known])]).astype(float)


@dataclass(frozen=True)
class Subjects:
    arms: Sequence[tuple[str, Array]]  # each one's label and members
    completed: Array  # who has the last outcome
    cluster: Array


def chained(variables: Sequence[Variable], subjects: Subjects, random: np.random.Generator) -> list[Array]:
    """Each variable's values, with those that are wanted filled in."""
    values = [variable.values.copy() for variable in variables]
    incomplete = [at for at, variable in enumerate(variables) if variable.wanted.any()]
    for at in incomplete:
        _require_donors(variables[at], subjects)
        values[at][variables[at].wanted] = random.choice(values[at][~np.isnan(values[at])], variables[at].wanted.sum())
    columns = [variable.predictors(filled) for variable, filled in zip(variables, values, strict=True)]
    for at in incomplete * (ROUNDS if len(incomplete) > 1 else 1):
        variable, x = variables[at], np.column_stack([*columns[:at], *columns[at + 1 :]])
        weights = random.exponential(size=subjects.cluster.max() + 1)[subjects.cluster]
        draw, known = classified if variable.is_category else matched, ~np.isnan(variable.values)
        for group in _groups(variable, subjects, x.shape[1]):
            donors, gaps = group & known, group & variable.wanted
            with explained(f"the imputation of {variable.name}"):
                values[at][gaps] = draw(x[donors], values[at][donors], weights[donors], x[gaps], random)
        columns[at] = variable.predictors(values[at])
    return values


def _groups(variable: Variable, subjects: Subjects, predictors: int) -> list[Array]:
    """Those with gaps, each of which has its own model."""
    groups, known = list[Array](), ~np.isnan(variable.values)
    for _, arm in subjects.arms:
        parts = [part for part in (arm & subjects.completed, arm & ~subjects.completed) if variable.wanted[part].any()]
        enough = all(known[part].sum() >= ROWS_PER_PREDICTOR * predictors for part in parts)
        groups += parts if enough else [arm]
    return groups


def _require_donors(variable: Variable, subjects: Subjects) -> None:
    known = ~np.isnan(variable.values)
    if variable.is_category and (levels := len(np.unique(variable.values[known]))) > MOST_LEVELS:
        raise InputError(
            f"{variable.name} has {levels} levels, too many to impute. Merge them, to {MOST_LEVELS} or fewer."
        )
    for label, arm in subjects.arms:
        if variable.wanted[arm].any() and (donors := int(known[arm].sum())) < FEWEST_DONORS:
            raise InputError(
                f"{variable.name} is known for only {count(donors, 'subject')}{label and f' with {label}'}, too few "
                "to impute it from. Leave it out of the models."
            )
