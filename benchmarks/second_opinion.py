"""What the second opinion costs."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import drflow
from benchmarks.harness import Measure, in_turn, table
from benchmarks.running import again, folder_with, run
from benchmarks.studies import arms
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.pipeline import stages

ARMS = {"design": "point_treatment", "outcome": "y", "treatment": "a"}


def opinion_of(frame: pd.DataFrame, keys: dict) -> Callable[[], Any]:
    """That stage alone."""
    study, design = validate(keys), DESIGNS[keys["design"]]
    columns = Table.of_frame(frame, study)
    sample = stages.prepare(design, columns, study)
    fits = stages.fit_all(design, columns, sample, study)
    return lambda: stages.second_opinion(design, columns, sample, lambda: fits, study)


def against_boosting() -> Iterator[Measure]:
    frame, names = table(5000, 61)
    keys, boosting = ARMS | {"covariates": names, "estimators": "aipw"}, {"learner": "gradient_boosting"}
    curved = frame.assign(
        y=frame["y"] + frame["x0"] ** 2, a=frame["a"].where(frame["x0"].abs() < 1.5, frame.index % 5 > 0) * 1.0
    )
    for what, data in (("right models", frame), ("a flag", curved)):
        times = in_turn(
            opinion_of(data, keys),
            lambda: drflow.point_treatment(data, propensity_model=boosting, outcome_model=boosting, **keys),  # noqa: B023
            repeats=2,
        )
        yield Measure(f"The second opinion, 5,000 x 60, {what}", "`aipw` with `gradient_boosting`", *times, at_most=0.5)


def in_a_large_run() -> Measure:
    """The difference between two whole runs would be mostly noise, so its job is timed alone."""
    with folder_with(*arms(1_000_000, 20)) as folder:
        whole, own = run(folder).processor_seconds, again(folder, "second_opinion").processor_seconds
    work = "A run of 1,000,000 x 20 from cold"
    return Measure(work, "the same without the second opinion", whole, whole - own, at_most=1.15, unit="s")


def measures() -> Iterator[Measure]:
    yield from against_boosting()
    yield in_a_large_run()
