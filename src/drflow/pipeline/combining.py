"""From the full sample's estimates and the bootstrap's shards to the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.study.keys import Point
from drflow.data.study.schema import Study
from drflow.diagnostics.failures import failure_notes
from drflow.diagnostics.replicates import bootstrap_distribution
from drflow.diagnostics.second_opinion.review import Opinion
from drflow.diagnostics.specification import failed_tests, specification_tests
from drflow.inference.cells import GAMMAS
from drflow.inference.estimation import Estimate
from drflow.inference.intervals import Row, estimate_rows, estimates_table
from drflow.inference.solvers import Array
from drflow.inference.terms import Term
from drflow.pipeline.design import Design
from drflow.pipeline.second_opinion import with_opinion
from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results, Tally

# An estimate, and its terms in each bootstrap replicate.
Run = tuple[Estimate, Any]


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
    replicate_weights: int = 0  # how many the survey has

    def replicates(self, study: Study) -> int:
        """The bootstrap's number is not kept here, as these results serve for any."""
        return self.replicate_weights or study.bootstrap


@dataclass(frozen=True)
class Shard:
    """Consecutive bootstrap replicates: for each estimate of some estimators, its terms (replicates, terms)."""

    start: int
    terms: dict[str, list[Array]]


@dataclass(frozen=True)
class Findings:
    """The results of one table, before the design sums them up. Those of imputed copies are pooled first."""

    results: Results
    opinion: Opinion | None


# The estimates with their shards: one part, or several that between them cover the grid of gamma.
Parts = Sequence[tuple[Estimated, Sequence[Shard]]]


def _runs(parts: Parts, study: Study) -> list[Run]:
    runs: list[Run] = []
    for part, shards in parts:
        for name, estimates in groupby(part.estimates, lambda estimate: estimate.estimator):
            runs += zip_longest(estimates, _replicates(name, shards, part.replicates(study)))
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


def estimates_of(parts: Parts, study: Study) -> tuple[pd.DataFrame, dict[str, Term]]:
    runs = _runs(parts, study)
    return estimates_table(_rows(runs, parts[0][0].reported, study.level)), _terms(runs)


def _terms(runs: list[Run]) -> dict[str, Term]:
    return {term.name: term for estimate, _ in runs for term in estimate.estimand.terms}


def combine(design: Design, parts: Parts, opinion: Opinion | None, study: Study) -> Findings:
    first, runs = parts[0][0], _runs(parts, study)
    diagnostics = _tables_on_grid([part.diagnostics for part, _ in parts], runs) if study.grid() else first.diagnostics
    reported, rows = (
        [run for run in runs if run[0].estimator in first.reported],
        _rows(runs, first.reported, study.level),
    )
    diagnostics += Diagnostics(
        notes=failure_notes(rows, first.replicates(study), "bootstrap" if study.bootstrap else "survey")
    )
    for name in first.always_reported:
        beside = _rows([(found, draws if found.replication else None) for found, draws in runs], [name], study.level)
        diagnostics += Diagnostics({f"{name}_estimates": estimates_table(beside)})
    if study.bootstrap and first.comparators:
        robust = next(name for name in first.reported if design.estimators[name].is_robust)
        diagnostics += specification_tests(runs, robust, first.comparators)
    if study.bootstrap:
        last = runs[-1][0].estimand.cell.visit
        diagnostics += bootstrap_distribution([run for run in reported if run[0].estimand.cell.visit == last])
    results = Results(estimates_table(rows), _terms(runs), first.family, first.outcome_sd, first.flow, first.testable)
    return Findings(replace(results, deviations=_deviations([found for found, _ in reported])) + diagnostics, opinion)


def finished(design: Design, findings: Findings, study: Study) -> Results:
    results = findings.results + Diagnostics(notes=list(failed_tests(findings.results.tables)))
    results = design.stages.summarise(results, study)
    return with_opinion(results, findings.opinion or Opinion(skipped="'second_opinion' is false"), design, study)


@np.errstate(all="ignore")
def _deviations(estimates: list[Estimate]) -> Array | None:
    """How each estimate covaries between subgroups, as rows of length 1."""
    own = {
        (found.estimator, found.estimand.cell, term): term.gradient(found.parameters[None])[0] @ found.deviations
        for found in estimates
        if found.parameters is not None and found.deviations is not None
        for term in found.estimand.terms
    }
    if not own:
        return None
    none = np.zeros_like(next(iter(own.values())))
    keys = [(found.estimator, found.estimand.cell, term) for found in estimates for term in found.estimand.terms]
    rows = np.array([own.get(key, none) for key in keys])
    return np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))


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
