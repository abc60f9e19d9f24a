"""Reading a clean CSV file and writing it as Parquet."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import Measure, seconds, table
from drflow.runs.stages.ingest import ingest
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.store import digest


def measures() -> Iterator[Measure]:
    pa.set_cpu_count(1)
    frame = table(1_000_000, 15)[0].round(6)
    frame = frame.assign(id=frame.index, age=frame.index % 70 + 18, arm=frame.a.map({0: "placebo", 1: "drug"}))
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder) / "table.csv", Path(folder) / "table.parquet"
        pyarrow.csv.write_csv(pa.Table.from_pandas(frame), source, pyarrow.csv.WriteOptions(quoting_style="none"))
        plan = Plan("", "", {"data": source.name}, "", [], {"path": str(source), "sha256": digest(source)})
        ours = seconds(lambda: ingest(Job("ingest", ""), plan, target))
        theirs = seconds(lambda: pyarrow.parquet.write_table(pyarrow.csv.read_csv(source), target))
    yield Measure("Ingest, 1,000,000 x 20", "pyarrow's read and write", ours, theirs, at_most=2)
