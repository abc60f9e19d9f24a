"""Peak memory at a million rows, and how the cost grows with rows, visits and replicates."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import drflow
from benchmarks.harness import Measure, seconds, table
from drflow.runs.simulation.generators.visits import changing_treatment

# Ten times the work may cost this many times as much.
LINEAR = 15


def peak_megabytes(folder: str, **keys) -> float:
    """Of the largest process in a run of the workflow."""
    (Path(folder) / "study.yaml").write_text(yaml.safe_dump(keys))
    # Linux counts a parent's memory in its child's peak, so a small process stands in between.
    report = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True);"
    report += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-c", report, sys.executable, "-m", "drflow", "run", "study.yaml", "--cores", "1"]
    return int(subprocess.check_output(command, cwd=folder)) / (1024**2 if sys.platform == "darwin" else 1024)


def memory() -> Iterator[Measure]:
    frame, names = table(1_000_000, 20)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(Path(folder) / "table.parquet")
        keys = {
            "data": "table.parquet",
            "design": "point_treatment",
            "outcome": "y",
            "treatment": "a",
            "covariates": names,
        }
        work = "Peak memory, 1,000,000 x 20, default estimators, bootstrapped"
        yield Measure(work, "2 GB", peak_megabytes(folder, **keys, bootstrap=4), 2000, at_most=1, unit="MB")
        size = os.path.getsize(Path(folder) / "reports/study/report.html") / 1e6  # noqa: PTH202
        yield Measure("The size of that report", "5 MB", size, 5, at_most=1, unit="MB")
        few, many = (
            peak_megabytes(folder, **keys, estimators=["aipw"], bootstrap=number, seed=number) for number in (10, 100)
        )
        yield Measure("Peak memory of AIPW there, 100 replicates", "10 replicates", many, few, at_most=1.1, unit="MB")


def cross_sections(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    frame, names = table(rows, 6)
    keys = {"covariates": names}
    frame["proxy"] = frame.y + np.random.default_rng(1).normal(size=rows)
    yield "missing_outcome", frame, keys | {"outcome": "partial"}
    yield "point_treatment", frame, keys | {"outcome": "y", "treatment": "a"}
    yield "shadow", frame, keys | {"outcome": "partial", "shadow": "proxy"}
    yield "missing_covariate", frame, keys | {"outcome": "proxy", "incomplete": "partial"}


def panels(rows: int, visits: int) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    random = np.random.default_rng(0)
    frame, times = changing_treatment(random, rows, visits=visits), range(1, visits + 1)
    listed = [
        {"treatment": f"a{t}", "propensity_model": f"l{t}", "outcome_model": f"a{t} + l{t} + s{t}"} for t in times
    ]
    yield "longitudinal_treatment", frame, {"outcome": "y", "visits": listed, "target_model": "cumulative"}
    missed = random.random((rows, visits)) < 0.03
    listed = [
        {"outcome": f"s{t}", "propensity_model": "z", "outcome_model": f"z + s{t - 1}" if t > 1 else "z"} for t in times
    ]
    states = frame[[f"s{t}" for t in times]] + random.normal(size=missed.shape)
    monotone = states.mask(missed.cumsum(axis=1) > 0).assign(z=frame.z)
    yield "dropout", monotone, {"visits": listed}
    yield "dropout", monotone, {"visits": listed, "target_model": "z", "estimators": "aipw"}
    yield "nonmonotone", states.mask(missed).assign(z=frame.z), {"visits": listed, "gamma": 0.1}


def growth(what: str, small, large, replicates: tuple[int, int] = (16, 16)) -> Iterator[Measure]:
    for pair in zip(small, large, strict=True):
        times = [
            seconds(lambda d=design, f=frame, k=keys, r=number: getattr(drflow, d)(f, **k, bootstrap=r), 1)
            for (design, frame, keys), number in zip(pair, replicates, strict=True)
        ]
        last = " for the last visit" if pair[0][2].get("target_model") == "z" else ""
        yield Measure(
            f"`{pair[0][0]}`{last}, ten times the {what}", "the smaller study", times[1], times[0], at_most=LINEAR
        )


def measures() -> Iterator[Measure]:
    yield from memory()
    yield from growth("rows", [*cross_sections(5000), *panels(5000, 3)], [*cross_sections(50_000), *panels(50_000, 3)])
    yield from growth("visits", panels(2000, 3), panels(2000, 30))
    same = [*cross_sections(2000), *panels(2000, 3)]
    yield from growth("replicates", same, same, (64, 640))
