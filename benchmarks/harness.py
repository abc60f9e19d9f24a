"""Timing, and the data that the benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.pipeline import refits
from drflow.pipeline import stages as pipeline
from drflow.pipeline.combining import Shard


@dataclass(frozen=True)
class Measure:
    work: str
    against: str
    ours: float
    theirs: float
    faster: float | None = None  # at least this many times faster
    at_most: float | None = None  # or at most this many times the cost
    at_least: float = 0.0
    unit: str = "ms"

    def __str__(self) -> str:
        if self.faster is not None:
            ratio = self.theirs / self.ours
            cells = [f"{ratio:,.{2 if ratio < 10 else 0}f}x faster", f"{self.faster:g}x", ratio >= self.faster]
        elif self.at_most is None:
            cells = [f"{self.ours / self.theirs:.2f}x", "none", True]
        else:
            ratio = self.ours / self.theirs
            bounds = f"{self.at_least:g}x to" if self.at_least else "at most"
            cells = [f"{ratio:.2f}x", f"{bounds} {self.at_most:g}x", self.at_least <= ratio <= self.at_most]
        scale = 1000 if self.unit == "ms" else 1
        sizes = [f"{each * scale:,.{2 if each * scale < 10 else 0}f} {self.unit}" for each in (self.ours, self.theirs)]
        return f"| {' | '.join([self.work, self.against, *sizes, *cells[:2], 'yes' if cells[2] else 'NO'])} |"


def seconds(work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.process_time) -> float:
    """The best of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def in_turn(*works: Callable[[], Any], repeats: int = 5, clock: Callable[[], float] = time.process_time) -> list[float]:
    """The best time of each. They alternate, so that a slow spell of the machine falls on all of them."""
    return np.min([[seconds(work, 1, clock) for work in works] for _ in range(repeats)], axis=0).tolist()


def table(rows: int, columns: int) -> tuple[pd.DataFrame, list[str]]:
    """Each model has `columns` columns, the intercept included. `partial` is y with gaps."""
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, columns - 1))
    index = x @ random.normal(size=columns - 1) / np.sqrt(columns)
    a = 1.0 * (random.random(rows) < 1 / (1 + np.exp(0.5 - index)))
    y = a + index + x[:, 0] + random.normal(size=rows)
    names = [f"x{k}" for k in range(columns - 1)]
    return pd.DataFrame(x, columns=names).assign(a=a, y=y, partial=np.where(a, np.nan, y)), names


def replicates_of(frame: pd.DataFrame, **keys: Any) -> Callable[[int], Shard]:
    """The bootstrap stage of a study, as a function of the number of replicates."""
    study = validate(keys)
    design = DESIGNS[study.design]
    data = Table.of_frame(frame, study)
    sample = pipeline.prepare(design, data, study)
    analysis = pipeline.assemble(design, data, sample, pipeline.fit_all(design, data, sample, study), study)
    estimated = pipeline.estimate(design, analysis, sample, study)
    if unsolved := [found.note for found in estimated.estimates if found.parameters is None]:
        raise RuntimeError(f"Its replicates would be skipped, and so take no time. {unsolved[0]}")
    return lambda number: refits.bootstrap(design, analysis, sample, estimated, study, range(number))


def per_replicate(frame: pd.DataFrame, number: int, **keys: Any) -> float:
    run = replicates_of(frame, **keys)
    return seconds(lambda: run(number)) / number
