"""Parquet and Feather."""

from pathlib import Path

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from drflow.study.source import DataSource
from drflow.tables.reading import Reading


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    with path.open("rb") as file:
        if path.suffix.lower() in (".feather", ".arrow"):
            return pyarrow.feather.read_table(file)
        return pyarrow.parquet.ParquetFile(file).read()
