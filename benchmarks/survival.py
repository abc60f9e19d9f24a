"""Times to an event: against R's riskRegression, and the peak memory of a large table."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import drflow
from benchmarks.harness import Measure, seconds
from benchmarks.scale import peak_megabytes
from drflow.runs.simulation.generators.survival import competing_events

HORIZON = 5
KEYS = {"time": "time", "status": "status", "treatment": "A", "horizons": HORIZON, "covariates": ["X", "Z"]}


def table(rows: int, distinct: int) -> pd.DataFrame:
    """With so many distinct times up to the horizon. Censoring comes just after the events that it would tie with."""
    frame, step = competing_events(np.random.default_rng(0), rows), HORIZON / distinct
    steps = np.ceil(frame["time"] / step) + (frame["status"] == 0) / 2
    return frame.assign(time=(steps * step).round(6))


def against_r(folder: str) -> Measure:
    """The same three estimators from the same pooled models. drflow's time includes restricted means and curves.

    Without ties, R needs over 19 GB. With them its conventions differ, so the results agree only roughly.
    """
    frame, path = table(10_000, 100), Path(folder) / "table.csv"
    frame.to_csv(path, index=False)
    command = ["Rscript", str(Path(__file__).with_name("ate.R")), str(path), str(HORIZON)]
    their_time, *theirs = map(float, subprocess.check_output(command, text=True).split())
    keys = KEYS | {"outcome_model": "A + X + Z", "censoring_model": "A + X + Z"}

    def ours() -> None:
        found = drflow.survival(frame, **keys, estimators=["regression", "horvitz_thompson", "aipw"]).estimates
        differences = found[found["term"] == "difference[1 vs 0]"]
        np.testing.assert_allclose(differences[["estimate", "std_error"]].to_numpy().ravel(), theirs, atol=5e-3)

    work = "Risks with their errors, 10,000 rows, 100 steps to the horizon"
    return Measure(work, "R's `riskRegression::ate`", seconds(ours, 2), their_time, 3)


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("Rscript"):
            yield against_r(folder)
        else:
            print("Without Rscript and its package riskRegression, `survival` is not timed.", file=sys.stderr)
        table(100_000, 500).to_parquet(Path(folder) / "table.parquet")
        peak = peak_megabytes(folder, data="table.parquet", design="survival", **KEYS)
        yield Measure(
            "Peak memory, `survival`, 100,000 rows, 500 steps to the horizon", "2 GB", peak, 2000, at_most=1, unit="MB"
        )
