"""Times to an event, against R's riskRegression."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import drflow
from benchmarks.harness import Measure, seconds
from benchmarks.studies import events


def against_r(folder: str) -> Measure:
    """The same three estimators from the same pooled models. drflow's time includes restricted means and curves.

    Without ties, R needs over 19 GB. With them its conventions differ, so the results agree only roughly.
    """
    (frame, roles), path = events(10_000, 100), Path(folder) / "table.csv"
    frame.to_csv(path, index=False)
    command = ["Rscript", str(Path(__file__).with_name("ate.R")), str(path), str(roles["horizons"])]
    their_time, *theirs = map(float, subprocess.check_output(command, text=True).split())
    keys = roles | {"outcome_model": "A + X + Z", "censoring_model": "A + X + Z"}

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
