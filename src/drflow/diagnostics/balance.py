"""Balance of the raw covariates, before and after weighting."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.formulas.formula import Formula, spelled
from drflow.data.rows import Rows
from drflow.data.tables.columns import as_category
from drflow.diagnostics.cohorts import Cohort, Followed
from drflow.errors import listing
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable

NOTABLE = 0.1


@dataclass(frozen=True)
class Covariate:
    """A column of numbers, or the indicator of one level of a category. NaN where missing."""

    column: str
    level: str | None
    make: Callable[[], Array]  # a category may have hundreds of levels, so none is kept

    @property
    def values(self) -> Array:
        return self.make()

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column} = {self.level}"


@dataclass(frozen=True)
class _ByName(Mapping[str, Array]):
    covariates: dict[str, Covariate]

    def __getitem__(self, name: str) -> Array:
        return self.covariates[name].values

    def __iter__(self) -> Iterator[str]:
        return iter(self.covariates)

    def __len__(self) -> int:
        return len(self.covariates)


def _indicator(category: pd.Categorical, code: int) -> Array:
    return np.where(category.isna(), np.nan, category.codes == code)


def covariates_of(
    rows: Rows,
    formulas: Sequence[Formula],
    left_out: Sequence[str] = (),
    value_labels: Mapping[str, Mapping[str, str]] | None = None,
) -> Iterator[Covariate]:
    """The columns that the formulas use. One all of whose values have labels is a category."""
    coded = {
        ref for formula in formulas for factor in formula.factors if factor.is_category for ref in factor.references
    }
    for reference in dict.fromkeys(reference for formula in formulas for reference in formula.references):
        name = spelled(reference).strip("`")
        if name in left_out:
            continue
        column, labels = rows.read(reference), (value_labels or {}).get(name, {})
        labelled = labels and labels.keys() >= set(as_category(column).categories)
        if isinstance(column, pd.Categorical) or labelled or (reference in coded and len(pd.unique(column)) <= 20):
            category = as_category(column)
            for code, level in list(enumerate(category.categories))[len(category.categories) == 2 :]:
                yield Covariate(name, level, partial(_indicator, category, code))
        else:
            yield Covariate(name, None, partial(rows.read, reference))


def raw_covariates(
    rows: Rows, formulas: Sequence[Formula], left_out: Sequence[str] = (), *, gaps: bool = False
) -> Mapping[str, Array]:
    """By name. With `gaps`, a column that has any is followed by their indicator."""
    named: dict[str, Covariate] = {}
    for column, (first, *others) in groupby(covariates_of(rows, formulas, left_out), lambda each: each.column):
        named |= {each.name: each for each in (first, *others)}
        if gaps and (missing := np.isnan(first.values))[rows.included].any():
            indicator = Covariate(column, "(missing)", partial(missing.astype, float))
            named[indicator.name] = indicator
    return _ByName(named)


def moments(values: Array, weights: Array, mass: Array | None = None) -> tuple[Array, Array]:
    """Weighted means and variances, one for each row of `weights`, over the values that are known.

    `mass` may give the sums of those rows.
    """
    with np.errstate(invalid="ignore"):
        shifted, mass = values - values[0], weights.sum(axis=1) if mass is None else mass
    if np.isfinite(shifted.sum()):
        centre = values[0]
    else:
        known = np.isfinite(values)
        centre = values[known.argmax()] if known.any() else 0.0
        shifted, mass = np.where(known, values - centre, 0.0), weights @ known
    mean = weights @ shifted / mass
    return mean + centre, np.maximum(weights @ np.square(shifted, out=shifted) / mass - mean**2, 0.0)


def balance(
    followed: Followed, cohorts: Sequence[Cohort], covariates: Sequence[Mapping[str, Array]], dose: Array | None
) -> Diagnostics:
    """Standardised mean differences; for a continuous treatment, correlations with the dose."""
    rows = list(_rows(followed, cohorts, covariates, dose))
    off = untruncated = _unbalanced(rows)
    if off and any(step.weighting.truncates for step in followed.problem.steps):
        untruncated = _unbalanced(_rows(followed.untruncated(), cohorts, covariates, dose))
    measure = f"{'a standardised difference' if dose is None else 'a correlation with the dose'} above {NOTABLE}"
    remedies = {
        "Consider more terms in the propensity model.": [name for name in off if name in untruncated],
        "That is the work of 'truncate': lower it, or remove it.": [name for name in off if name not in untruncated],
    }
    visit = followed.visits[0] if len(followed.visits) == 1 else None
    where = "" if visit is None else f" at visit {visit}"
    notes = [
        Note(f"Weighting leaves {measure} in {listing(names)}{where}. {remedy}", CAUTION, topic=remedy, visit=visit)
        for remedy, names in remedies.items()
        if names
    ]
    return Diagnostics({"balance": ResultTable(rows, ["comparison", "covariate", "before", "after"])}, notes)


def _unbalanced(rows: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(row["covariate"] for row in rows if abs(row["after"]) > NOTABLE))


def _rows(
    followed: Followed, cohorts: Sequence[Cohort], covariates: Sequence[Mapping[str, Array]], dose: Array | None
) -> Iterator[dict[str, Any]]:
    for index, columns in enumerate(covariates):
        for comparison, weights, scale in _comparisons(followed, cohorts, index):
            mass = weights.sum(axis=1)
            for name, values in columns.items():
                before, after = (
                    _differences(values, weights, mass, scale) if dose is None else _correlations(values, dose, weights)
                )
                where = {"visit": followed.visits[index], "comparison": comparison if dose is None else "correlation"}
                if np.isfinite(before):
                    yield where | {"covariate": name, "before": before, "after": after}


def _comparisons(followed: Followed, cohorts: Sequence[Cohort], index: int) -> Iterator[tuple[str, Array, list[int]]]:
    """Weights (4, n): of a cohort and of those it should resemble, first as observed and then weighted.

    Also which of the two give the standard deviation: the one that is the population, or else both.
    """
    population = followed.problem.members
    for position, cohort in enumerate(cohorts):
        if cohort.compared_with is None:
            label, rows, step = f"{cohort.label} vs all at risk", cohort.before[index], index - 1
            if (rows == cohort.after[index]).all() and cohort.stabilisers is None and len(followed.visits) > 1:
                continue
            other = cohort
        elif cohort.compared_with != position:
            other = cohorts[cohort.compared_with]
            label, rows, step = f"{cohort.label} vs {other.label}", other.after[index], index
        else:
            continue
        members = cohort.after[index]
        weighted = [members * followed.inverse_weights(cohort, index), rows * followed.inverse_weights(other, step)]
        scale = [at for at, group in enumerate((members, rows)) if population is not None and population[group].all()]
        yield label, np.array([members, rows, *weighted]) * followed.sampling.weights, scale or [0, 1]


def _differences(values: Array, weights: Array, mass: Array, scale: list[int]) -> Array:
    mean, variance = moments(values, weights, mass)
    return (mean[::2] - mean[1::2]) / np.sqrt(variance[scale].mean() or variance[:2].mean())


def _correlations(values: Array, dose: Array, weights: Array) -> Array:
    weights = weights[::2] * np.isfinite(values)
    values, dose = (column / np.sqrt(moments(column, weights[:1])[1]) for column in (values, dose))
    first, second, both = (moments(column, weights)[1] for column in (values, dose, values + dose))
    return (both - first - second) / (2 * np.sqrt(first * second))
