"""A study through the workflow, and what that took."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
import yaml

# Linux counts a parent's memory in its child's peak, so a small process stands in between.
_BETWEEN = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print([used.ru_utime + used.ru_stime, used.ru_maxrss])
"""
DRFLOW = [sys.executable, "-m", "drflow"]


@dataclass(frozen=True)
class Used:
    seconds: float
    processor_seconds: float
    largest: float  # megabytes, in any one process
    together: float  # and in all of them, looked at four times a second


@contextlib.contextmanager
def folder_with(frame: pd.DataFrame, keys: dict) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(Path(folder) / "table.parquet")
        del frame
        yield with_study(Path(folder), keys)


def with_study(folder: Path, keys: dict) -> Path:
    (folder / "study.yaml").write_text(yaml.safe_dump({"data": "table.parquet"} | keys))
    return folder


def run(folder: Path, cores: int = 1) -> Used:
    return _measured(folder, [*DRFLOW, "run", "study.yaml", "--cores", str(cores)])


def again(folder: Path, stage: str) -> Used:
    """One job of a finished run."""
    (output,) = (folder / "data/store" / stage).glob("*.parquet")
    return _measured(folder, [sys.executable, "-m", "drflow.runs.stages", stage, output.stem])


def _measured(folder: Path, words: list[str]) -> Used:
    command = [sys.executable, "-c", _BETWEEN, *words]
    start, together = time.perf_counter(), 0
    with (
        tempfile.TemporaryFile("w+") as log,
        psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                together = max(together, sum(child.memory_info().rss for child in process.children(recursive=True)))
            time.sleep(0.25)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
        processor_seconds, largest = json.load(process.stdout)
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Used(time.perf_counter() - start, processor_seconds, largest / unit, together / 1e6)


def from_cold(frame: pd.DataFrame, keys: dict, cores: int = 1) -> Used:
    with folder_with(frame, keys) as folder:
        return run(folder, cores)
