"""Whole commands, by the clock on the wall and by the processor time of all their processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import yaml

from benchmarks.harness import Measure, in_turn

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
        keys = yaml.safe_load(STUDY.read_text())
        plain = {key: value for key, value in keys.items() if key not in ("estimators", "bootstrap")}
        plain |= {"name": "plain", "data": str(STUDY.parent / keys["data"])}
        (Path(folder) / "plain.yaml").write_text(yaml.safe_dump(plain))
        nothing, example = partial(run, "snakemake"), partial(run, "drflow", "run", str(STUDY))
        from_cold = partial(run, "drflow", "run", "plain.yaml", cold=True), partial(example, cold=True)
        # The last has nothing to do, as it follows the example from cold.
        empty, default, cold, warm = in_turn(nothing, *from_cold, example, repeats=4, clock=time.perf_counter)
        empty_work, cold_work = in_turn(nothing, from_cold[1], repeats=2, clock=children)
    against = "Snakemake on an empty workflow"
    yield Measure("A run with nothing to do", against, warm, empty, at_most=3)
    yield Measure("The NHEFS example from cold, 2 cores", against, cold, empty, at_most=4)
    yield Measure("The same, in processor time", against, cold_work, empty_work, at_most=8)
    yield Measure("That study with the default estimators, and no bootstrap", against, default, empty)
