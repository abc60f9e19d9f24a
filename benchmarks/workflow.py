"""Whole commands, by the clock on the wall and by the processor time of all their processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Measure, seconds

STUDY = Path(__file__).parents[1] / "config" / "config.yaml"


def children() -> float:
    return sum(os.times()[2:4])


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:

        def run(*words: str, cold: bool = False) -> None:
            if cold:
                shutil.rmtree(Path(folder) / "data", ignore_errors=True)
            subprocess.run([sys.executable, "-m", *words, "--cores", "2"], cwd=folder, check=True, capture_output=True)

        (Path(folder) / "Snakefile").write_text("rule all:\n    input: []\n")
        empty = seconds(lambda: run("snakemake"), 5, time.perf_counter)
        cold = seconds(lambda: run("drflow", "run", str(STUDY), cold=True), 2, time.perf_counter)
        empty_work = seconds(lambda: run("snakemake"), 3, children)
        cold_work = seconds(lambda: run("drflow", "run", str(STUDY), cold=True), 1, children)
        warm = seconds(lambda: run("drflow", "run", str(STUDY)), 5, time.perf_counter)
    yield Measure("A run with nothing to do", "Snakemake on an empty workflow", warm, empty, at_most=3)
    yield Measure("The NHEFS example from cold, 2 cores", "Snakemake on an empty workflow", cold, empty, at_most=4)
    yield Measure("The same, in processor time", "Snakemake on an empty workflow", cold_work, empty_work, at_most=8)
