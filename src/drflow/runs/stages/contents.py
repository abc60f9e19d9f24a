"""What a table holds, column by column, so that a key need cover only the columns that its stage uses."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from drflow.data.study.schema import Study
from drflow.data.tables.reading import Reading
from drflow.runs.stages.store import key_of

if TYPE_CHECKING:
    from drflow.data.tables.table import Table

# Where an ingested table keeps its contents.
FOOTER = "drflow.contents"


@dataclass(frozen=True)
class Contents:
    rows: int
    warnings: str  # a hash of those that concern no one column
    columns: dict[str, str]  # a hash of each one's values, and of all that the reader found out about it
    # For the studies whose jobs depend on a column's values. None if the table was left unread.
    table: "Callable[[Study], Table] | None" = None

    @classmethod
    def of_table(cls, table: pa.Table, reading: Reading) -> "Contents":
        by_column = [found for found in vars(reading).values() if isinstance(found, dict)]
        columns = {
            name: key_of(
                _values_hash(table.select([name])),
                [found.get(name) for found in by_column],
                [text for text, column in reading.warned_columns.items() if column == name],
                name in (reading.factors or ()),
            )
            for name in table.column_names
        }
        return cls(
            table.num_rows, key_of([text for text in reading.warnings if text not in reading.warned_columns]), columns
        )

    @classmethod
    def of_ingested(cls, path: Path) -> "Contents":
        return cls(**json.loads(pq.read_metadata(path).metadata[FOOTER.encode()]) | {"table": partial(_ingested, path)})


def _values_hash(column: pa.Table) -> str:
    """However the reader happened to divide the rows."""
    whole, stream = column.replace_schema_metadata().combine_chunks(), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, whole.schema) as writer:
        writer.write_table(whole)
    return hashlib.sha256(stream.getvalue()).hexdigest()


def _ingested(path: Path, study: Study) -> "Table":
    from drflow.data.tables.table import Table

    return Table.of_parquet(path, study)
