"""From the full sample's estimates and the bootstrap's shards to the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

import numpy as np
import pandas as pd

from drflow.data.study.keys import Point
from drflow.data.study.schema import Study
from drflow.diagnostics.failures import failure_notes
from drflow.diagnostics.replicates import bootstrap_distribution
from drflow.diagnostics.second_opinion.review import Opinion
from drflow.diagnostics.specification import specification_tests
from drflow.inference.cells import GAMMAS
from drflow.inference.estimation import Estimate
from drflow.inference.intervals import Row, estimate_rows, estimates_table
from drflow.inference.solvers import Array
from drflow.pipeline.design import Design
from drflow.pipeline.second_opinion import with_opinion
from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results, Tally

# An estimate, and its terms in each bootstrap replicate.
Run = tuple[Estimate, Array]


@dataclass(frozen=True)
class Estimated:
    """The full-sample results."""

    estimates: list[Estimate]  # by the estimators that the next three name
    reported: list[str]
    always_reported: list[str]
    comparators: dict[str, str]  # for the specification test of each working model
    diagnostics: Diagnostics
    family: str
    outcome_sd: float
    flow: list[Tally]
    testable: bool


@dataclass(frozen=True)
class Shard:
    """Consecutive bootstrap replicates: for each estimate of some estimators, its terms (replicates, terms)."""

    start: int
    terms: dict[str, list[Array]]


# The estimates with their shards: one part, or several that between them cover the grid of gamma.
Parts = Sequence[tuple[Estimated, Sequence[Shard]]]


def _runs(parts: Parts, study: Study) -> list[Run]:
    runs: list[Run] = []
    for part, shards in parts:
        for name, estimates in groupby(part.estimates, lambda estimate: estimate.estimator):
            runs += zip_longest(estimates, _replicates(name, shards, study.bootstrap))
    return _in_order(runs, parts[0][0].reported, grid) if (grid := study.grid()) else runs


def _replicates(estimator: str, shards: Sequence[Shard], number: int) -> list[Array]:
    """Cached shards may overlap, or reach further than is needed."""
    pieces, done = [], 0
    for shard in sorted(shards, key=lambda shard: shard.start):
        if estimator in shard.terms and shard.start <= done:
            pieces.append([terms[done - shard.start : number - shard.start] for terms in shard.terms[estimator]])
            done += len(pieces[-1][0])
    assert done == number, f"The shards hold only {done} replicates of {estimator}."
    return [np.vstack(by_shard) for by_shard in zip(*pieces, strict=True)]


def _rows(runs: list[Run], estimators: Sequence[str], level: float) -> list[Row]:
    return [row for run in runs if run[0].estimator in estimators for row in estimate_rows(*run, level)]


def estimates_of(parts: Parts, study: Study) -> pd.DataFrame:
    return estimates_table(_rows(_runs(parts, study), parts[0][0].reported, study.level))


def combine(design: Design, parts: Parts, opinion: Opinion | None, study: Study) -> Results:
    first, runs = parts[0][0], _runs(parts, study)
    diagnostics = _tables_on_grid([part.diagnostics for part, _ in parts], runs) if study.grid() else first.diagnostics
    reported, rows = (
        [run for run in runs if run[0].estimator in first.reported],
        _rows(runs, first.reported, study.level),
    )
    diagnostics += Diagnostics(notes=failure_notes(rows, study.bootstrap))
    for name in first.always_reported:
        beside = [row for run in runs if run[0].estimator == name for row in estimate_rows(run[0], None, study.level)]
        diagnostics += Diagnostics({f"{name}_estimates": estimates_table(beside)})
    if study.bootstrap and first.comparators:
        robust = next(name for name in first.reported if design.estimators[name].is_robust)
        truncated = "truncation" in diagnostics.tables and diagnostics.tables["truncation"]["rows_changed"].any()
        diagnostics += specification_tests(runs, robust, first.comparators, bool(truncated))
    if study.bootstrap:
        last = runs[-1][0].estimand.cell.visit
        diagnostics += bootstrap_distribution([run for run in reported if run[0].estimand.cell.visit == last])
    terms = {term.name: term for estimate, _ in runs for term in estimate.estimand.terms}
    results = Results(estimates_table(rows), terms, first.family, first.outcome_sd, first.flow, first.testable)
    results = design.stages.summarise(results + diagnostics, study)
    return with_opinion(results, opinion or Opinion(skipped="'second_opinion' is false"), design, study)


def _in_order(runs: list[Run], estimators: list[str], grid: list[Point]) -> list[Run]:
    """Each point of the grid once, in its order. A cached part may hold other points, or ones that another has."""
    place = {point: index for index, point in enumerate(grid)}
    once = {(run[0].estimator, run[0].estimand.cell): run for run in runs if run[0].estimand.point in place}
    return sorted(once.values(), key=lambda run: (estimators.index(run[0].estimator), place[run[0].estimand.point]))


def _tables_on_grid(parts: list[Diagnostics], runs: list[Run]) -> Diagnostics:
    """The same for the tables with rows for each point: those of a point come from the first part that has it."""
    wanted = pd.DataFrame([estimate.estimand.cell.row for estimate, _ in runs])[GAMMAS].drop_duplicates()
    tables = dict(parts[0].tables)
    for name in dict.fromkeys(name for part in parts for name, table in part.tables.items() if GAMMAS[1] in table):
        table = pd.concat([part.tables[name].assign(part=at) for at, part in enumerate(parts) if name in part.tables])
        table = table[table["part"] == table.groupby(GAMMAS, dropna=False)["part"].transform("min")]
        tables[name] = wanted.merge(table)[table.columns.drop("part")]
    return replace(parts[0], given=tables)
