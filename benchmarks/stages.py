"""The optional stages, at their usual size and at ten times the rows."""

from collections.abc import Callable, Iterator
from typing import Any

import drflow
from benchmarks import studies
from benchmarks.harness import Measure, seconds
from benchmarks.scale import LINEAR
from benchmarks.second_opinion import opinion_of


def _estimates(study: studies.Study) -> Callable[[], Any]:
    frame, keys = study
    return lambda: getattr(drflow, keys["design"])(frame, **keys)


def _jackknife(rows: int) -> Callable[[], Any]:
    return _estimates(studies.arms(rows, 10, standard_errors="jackknife"))


# Each with its usual rows, the work at a number of rows, and how much more ten times the rows may cost.
STAGES = {
    "The jackknife of the default estimators, 10 columns": (200, _jackknife, 10 * LINEAR),
    "The second opinion, 20 columns": (5000, lambda rows: opinion_of(*studies.arms(rows, 20)), LINEAR),
    "AIPW on 20 imputed copies, 10 columns": (
        1500,
        lambda rows: _estimates(studies.imputed(rows, 10, estimators=["aipw"])),
        LINEAR,
    ),
    "`survival`, 100 steps to the horizon": (5000, lambda rows: _estimates(studies.events(rows, 100)), LINEAR),
}


def measures() -> Iterator[Measure]:
    for what, (rows, work, most) in STAGES.items():
        usual, large = seconds(work(rows), 2), seconds(work(10 * rows), 1)
        yield Measure(f"{what}, {10 * rows:,} rows", f"{rows:,} rows", large, usual, at_most=most)
