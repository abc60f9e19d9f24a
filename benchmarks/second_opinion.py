"""What the second opinion costs."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import yaml

import drflow
from benchmarks.harness import Measure, in_turn, seconds, table
from drflow.data.tables.table import Table
from drflow.designs import DESIGNS, validate
from drflow.pipeline import stages

ARMS = {"design": "point_treatment", "outcome": "y", "treatment": "a"}


def against_boosting() -> Iterator[Measure]:
    frame, names = table(5000, 61)
    keys, boosting = ARMS | {"covariates": names, "estimators": "aipw"}, {"learner": "gradient_boosting"}
    curved = frame.assign(
        y=frame["y"] + frame["x0"] ** 2, a=frame["a"].where(frame["x0"].abs() < 1.5, frame.index % 5 > 0) * 1.0
    )
    for what, data in (("right models", frame), ("a flag", curved)):
        study, design = validate(keys), DESIGNS["point_treatment"]
        columns = Table.of_frame(data, study)
        sample = stages.prepare(design, columns, study)
        fits = stages.fit_all(design, columns, sample, study)
        times = in_turn(
            lambda: stages.second_opinion(design, columns, sample, lambda: fits, study),  # noqa: B023
            lambda: drflow.point_treatment(data, propensity_model=boosting, outcome_model=boosting, **keys),  # noqa: B023
            repeats=2,
        )
        yield Measure(f"The second opinion, 5,000 x 60, {what}", "`aipw` with `gradient_boosting`", *times, at_most=0.5)


def in_a_large_run() -> Measure:
    frame, names = table(1_000_000, 20)
    times = []
    for wanted in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            frame.to_parquet(Path(folder) / "table.parquet")
            keys = ARMS | {"data": "table.parquet", "covariates": names, "second_opinion": wanted}
            (Path(folder) / "study.yaml").write_text(yaml.safe_dump(keys))
            command = [sys.executable, "-m", "drflow", "run", "study.yaml", "--cores", "2"]
            run = lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)  # noqa: B023, E731
            times.append(seconds(run, 1, time.perf_counter))
    return Measure(
        "A run of 1,000,000 x 20 from cold, 2 cores", "The same without the second opinion", *times, at_most=1.15
    )


def measures() -> Iterator[Measure]:
    yield from against_boosting()
    yield in_a_large_run()
