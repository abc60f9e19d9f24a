"""The first stage: a data file becomes typed Parquet."""

from pathlib import Path

import pyarrow.parquet as pq

from drflow.errors import InputError
from drflow.stages.jobs import Job, Plan
from drflow.stages.store import digest
from drflow.tables.read import read_arrow


def ingest(job: Job, plan: Plan, target: Path) -> None:
    assert plan.data is not None
    source = Path(plan.data["path"])
    table = read_arrow(source)
    if digest(source) != plan.data["sha256"]:
        raise InputError(f"{source.name} changed while the study was running. Run it again.")
    pq.write_table(table, target)
