"""From a table to the variables of the chained equations, and back to a completed table."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.data.tables.columns import Column, label
from drflow.data.tables.table import Table
from drflow.inference.solvers import Array
from drflow.models.imputation.chain import Subjects, Variable, chained


def imputed(
    table: Table, sample: Sample, covariates: Mapping[str, Array], coded: Collection[str], study: Study, copy: int
) -> Table:
    """`covariates` gives the subjects who need each, and `coded` those that a formula takes as categories.

    A copy depends on the seed and its number alone.
    """
    given = list(_given(table, sample, study))
    placed = [
        each for name, needed in covariates.items() for each in _variables(table, sample, name, needed, name in coded)
    ]
    cluster = np.arange(sample.sampling.size) if sample.sampling.cluster is None else sample.sampling.cluster
    subjects = Subjects(sample.groups(""), sample.observed[-1], cluster)
    drawn = chained(
        [*given, *(variable for _, _, variable in placed)], subjects, np.random.default_rng([study.seed, copy, 4])
    )
    filled: dict[str, Array] = {}
    for (name, rows, variable), values in zip(placed, drawn[len(given) :], strict=True):
        if variable.wanted.any() or rows.ndim > 1:
            present = rows >= 0
            filled.setdefault(name, _numbers(table[name]))[rows[present]] = np.broadcast_to(values, rows.shape)[present]
    columns = {name: _like(table[name], values) for name, values in filled.items()}
    before = {name: table[name] for name, _, variable in placed if variable.wanted.any()}
    return replace(
        table.with_columns({name: column.copy for name, column in columns.items()}), before_imputation=before
    )


def _given(table: Table, sample: Sample, study: Study) -> Iterator[Variable]:
    """What predicts the covariates, and is not itself imputed: outcomes, treatments and the design's weights."""
    nobody, roles, sampling = ~sample.everyone, study.roles(), sample.sampling
    logs = [np.log(values) for values in (sampling.sampling_weights, sample.exposure) if values is not None]
    for values in (*sample.outcomes, *sample.auxiliary, *logs):
        yield Variable("", values, nobody, is_category=False)
    for name in roles.columns[len(roles.outcomes) :]:
        yield from (replace(variable, wanted=nobody) for _, _, variable in _variables(table, sample, name, nobody))


def _variables(
    table: Table, sample: Sample, name: str, needed: Array, coded: bool = False
) -> Iterator[tuple[str, Array, Variable]]:
    """Each with its column and its rows. In long data, a column that changes is a variable at each visit."""
    numbers = _numbers(table[name])
    cells = np.where(sample.rows >= 0, numbers[sample.rows], np.nan)
    is_category = coded or isinstance(table[name], pd.Categorical) or len(pd.unique(cells[~np.isnan(cells)])) == 2
    if cells.ndim == 1 or not (np.fmax.reduce(cells) > np.fmin.reduce(cells)).any():
        values = np.fmax.reduce(np.atleast_2d(cells))
        yield name, sample.rows, Variable(repr(name), values, np.isnan(values) & needed, is_category)
        return
    for visit, (rows, values) in enumerate(zip(sample.rows, cells, strict=True)):
        # A column that nobody has at a visit was not measured there.
        if not np.isnan(values).all():
            described = f"{name!r} at visit {label(sample.visits[visit])}" if visit < len(sample.visits) else repr(name)
            yield name, rows, Variable(described, values, np.isnan(values) & (rows >= 0), is_category)


def _numbers(column: Column) -> Array:
    return np.where(column.isna(), np.nan, column.codes) if isinstance(column, pd.Categorical) else column.copy()


def _like(column: Column, numbers: Array) -> Column:
    if isinstance(column, pd.Categorical):
        return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), dtype=column.dtype)
    return numbers
