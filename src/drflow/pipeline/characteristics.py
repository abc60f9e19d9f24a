"""The covariates and the outcome in each group of subjects, as they were observed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from drflow.data.sample import Sample
from drflow.diagnostics.balance import Covariate, moments
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.results.tables import ResultTable

BASELINE = [
    *("covariate", "group", "subjects", "mean", "sd", "binary", "column", "level", "count", "missing", "missing_share"),
    *("median", "lower_quartile", "upper_quartile"),
]
OUTCOMES = ["group", "subjects", "observed", "events", "person_time", "mean", "sd"]
# Beyond this skewness, a mean and a standard deviation describe a covariate badly.
SKEWED = 1.0
Groups = list[tuple[str, Array]]


def baseline(
    covariates: Iterable[Covariate], groups: Groups, sample: Sample, labels: Mapping[str, Mapping[str, str]]
) -> ResultTable:
    members = np.array([rows for _, rows in groups])
    subjects, weights = members * sample.sampling.subjects, members * sample.sampling.weights
    weights = weights if sample.exposure is None else weights / sample.exposure
    sizes, mass, rows = subjects.sum(axis=1).astype(int), weights.sum(axis=1), []
    for covariate in covariates:
        name, level, values = covariate.column, covariate.level, covariate.values
        gaps = np.isnan(values)
        binary = all(((some == 0) | (some == 1) | np.isnan(some)).all() for some in (values[:20], values))
        mean, variance = moments(values, weights, mass)
        columns = {"subjects": sizes, "mean": mean, "sd": np.sqrt(variance)}
        columns |= {
            "missing": subjects[:, gaps].sum(axis=1).astype(int),
            "missing_share": weights[:, gaps].sum(axis=1) / mass,
        }
        if binary:
            columns["count"] = subjects @ (values == 1)
        elif abs(moments(_cubes(values, mean[0], variance[0]), weights[:1])[0][0]) > SKEWED:
            columns |= dict(zip(BASELINE[-3:], _quartiles(values[~gaps], weights[:, ~gaps]), strict=True))
        shown = name if level is None else f"{name} = {labels.get(name, {}).get(level, level)}"
        shared = {"covariate": shown, "column": name, "level": level, "binary": binary}
        rows += [
            shared | {"group": group} | {key: cells[at] for key, cells in columns.items()}
            for at, (group, _) in enumerate(groups)
        ]
    return ResultTable(rows, BASELINE, ["level"])


def _cubes(values: Array, mean: float, variance: float) -> Array:
    standard = (values - mean) / np.sqrt(variance)
    return standard * standard * standard


def _quartiles(values: Array, weights: Array) -> Array:
    """The median, and the lower and the upper quartile (3, groups). Between two values, each is their mean."""
    order, found = np.argsort(values), np.full((3, len(weights)), np.nan)
    for at, ends in enumerate(np.cumsum(weights[:, order], axis=1)):
        if ends[-1] > 0:
            places = np.array([0.5, 0.25, 0.75]) * ends[-1]
            found[:, at] = (
                sum(values[order[np.searchsorted(ends, places * edge)]] for edge in (1 - 1e-12, 1 + 1e-12)) / 2
            )
    return found


def outcomes(groups: Groups, sample: Sample) -> dict[str, ResultTable]:
    """Of the last outcome, if it is a number, an event or a count."""
    return {"outcomes": ResultTable(list(_outcomes(groups, sample)), OUTCOMES)} if sample.family in FAMILIES else {}


def _outcomes(groups: Groups, sample: Sample) -> Iterator[dict[str, Any]]:
    y, subjects, known = sample.outcomes[-1], sample.sampling.subjects, sample.observed[-1]
    counts = y if sample.exposure is None else np.round(y * sample.exposure, 9)
    has_events = sample.family != "gaussian" and (counts[known] % 1 == 0).all()
    for group, members in groups:
        seen = members & known
        (mean,), (variance,) = moments(y, (members * sample.sampling.weights)[None])
        row = {"group": group, "subjects": int(subjects @ members), "observed": int(subjects @ seen)}
        row |= {"events": subjects[seen] @ counts[seen]} if has_events else {}
        row |= {} if sample.exposure is None else {"person_time": subjects[seen] @ sample.exposure[seen]}
        yield row | {"mean": mean, "sd": np.sqrt(variance)}
