"""From the full sample's estimates and the bootstrap's shards to the findings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.study.keys import Point
from drflow.data.study.schema import Study
from drflow.designs.nonmonotone.diagnostics import along_gamma
from drflow.diagnostics import Diagnostics
from drflow.diagnostics.e_values import e_values
from drflow.diagnostics.failures import failure_notes
from drflow.diagnostics.joint import simultaneous_bands
from drflow.diagnostics.replicates import bootstrap_distribution
from drflow.diagnostics.specification import specification_tests
from drflow.inference import estimation
from drflow.inference.intervals import estimate_rows, estimates_table
from drflow.inference.solvers import Array
from drflow.results.notes import worst_first
from drflow.results.results import Findings


@dataclass(frozen=True)
class Estimated:
    """The full-sample results. `estimates` also holds the rivals that the specification tests need."""

    reported: list[str]
    companions: list[str]
    robust: str | None
    rivals: dict[str, str]
    estimates: list[estimation.Estimate]
    diagnostics: Diagnostics
    family: str
    spread: float  # the standard deviation of the last outcome, where it was observed


def combine(parts: Sequence[tuple[Estimated, Sequence[list[Array]]]], study: Study) -> Findings:
    """From the estimates and their shards: one part, or several that between them cover the grid of gamma."""
    estimated, runs = parts[0][0], []
    for part, shards in parts:
        draws = [np.vstack(pieces)[: study.bootstrap] for pieces in zip(*shards, strict=True)]
        runs += list(zip_longest(part.estimates, draws))
    if grid := study.grid():
        estimated, runs = _on_grid(grid, [part for part, _ in parts], runs)
    rows = [
        row
        for each, own in runs
        if each.estimator in estimated.reported
        for row in estimate_rows(each, own, study.level)
    ]
    diagnostics = estimated.diagnostics + Diagnostics(notes=failure_notes(rows, study.bootstrap))
    for name in estimated.companions:
        own = [row for each, _ in runs if each.estimator == name for row in estimate_rows(each, None, study.level)]
        diagnostics += Diagnostics({f"{name}_estimates": estimates_table(own)})
    if study.bootstrap and estimated.robust and estimated.rivals:
        truncated = "truncation" in diagnostics.tables and diagnostics.tables["truncation"]["rows_changed"].any()
        diagnostics += specification_tests(runs, estimated.robust, estimated.rivals, bool(truncated))
    if study.bootstrap:
        last = runs[-1][0].estimand.visit
        own_runs = [run for run in runs if run[0].estimator in estimated.reported and run[0].estimand.visit == last]
        diagnostics += bootstrap_distribution(own_runs)
    if study.design.endswith("treatment"):
        diagnostics += e_values(rows, estimated.family, estimated.spread)
    if len(covariances := diagnostics.tables.get("visit_covariance", [])):
        diagnostics += simultaneous_bands([each for each, _ in runs], covariances, study.level)
    table = estimates_table(rows)
    if "sensitivity" in diagnostics.tables:
        diagnostics += along_gamma(table, diagnostics.tables["sensitivity"])
    return Findings(table, diagnostics.tables, worst_first(diagnostics.notes), estimated.family)


def _on_grid(grid: list[Point], parts: list[Estimated], runs: list[Any]) -> tuple[Estimated, list[Any]]:
    """Each point of the grid once, in its order, and no others."""
    place, first = {point: index for index, point in enumerate(grid)}, parts[0]
    once = {(each.estimator, each.estimand.point, each.estimand.visit): (each, own) for each, own in runs}
    runs = [run for (_, point, _), run in once.items() if point in place]
    runs.sort(key=lambda run: (first.reported.index(run[0].estimator), place[run[0].estimand.point]))
    columns = ["gamma", "gamma_reference"]
    wanted = pd.DataFrame([[getattr(each.estimand, name) for name in columns] for each, _ in runs], columns=columns)
    tables = dict(first.diagnostics.tables)
    for name in ("sensitivity", "visit_covariance", "influential_rows"):
        if pieces := [part.diagnostics.tables[name] for part in parts if name in part.diagnostics.tables]:
            table = pd.concat(pieces)
            table = table.drop_duplicates(
                [key for key in table if key in (*columns, "visit", "other_visit", "arm", "term", "row")]
            )
            tables[name] = wanted.astype(float).drop_duplicates().merge(table)[table.columns]
    return replace(first, diagnostics=Diagnostics(tables, first.diagnostics.notes)), runs
