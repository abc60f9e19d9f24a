"""The first stage: a data file becomes typed Parquet."""

import json
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from drflow.data.study.source import DataSource
from drflow.data.tables.read import read_arrow
from drflow.errors import InputError
from drflow.runs.stages.contents import FOOTER, Contents
from drflow.runs.stages.jobs import Job, Plan
from drflow.runs.stages.store import digest


def ingest(job: Job, plan: Plan, target: Path) -> None:
    assert plan.data is not None
    source = Path(plan.data["path"])
    table, reading = read_arrow(source, DataSource.model_validate(plan.study["data"]))
    if digest(source) != plan.data["sha256"]:
        raise InputError(f"{source.name} changed while the study was running. Run it again.")
    # Dictionaries rarely shrink a column of numbers, and trying them takes most of the time.
    text = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(target, table.schema, use_dictionary=text, write_statistics=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({FOOTER: json.dumps(asdict(Contents.of_table(table, reading)))})
