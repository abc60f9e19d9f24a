"""What a table holds, column by column, so that a key need cover only the columns that its stage uses."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from drflow.data.study.schema import Study
from drflow.data.tables.names import named_like_a_death
from drflow.data.tables.reading import Reading
from drflow.runs.stages.store import key_of

# Where an ingested table keeps its contents.
FOOTER = "drflow.contents"


@dataclass(frozen=True)
class Contents:
    rows: int
    warnings: str  # a hash of those that concern no one column
    columns: dict[str, str]  # a hash of each one's values, and of all that the reader found out about it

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
        return cls(**json.loads(pq.read_metadata(path).metadata[FOOTER.encode()]))


def _values_hash(column: pa.Table) -> str:
    """However the reader happened to divide the rows."""
    whole, stream = column.replace_schema_metadata().combine_chunks(), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, whole.schema) as writer:
        writer.write_table(whole)
    return hashlib.sha256(stream.getvalue()).hexdigest()


def used_columns(study: Study, names: Iterable[str]) -> list[str]:
    """Those that stand as a word in any of the study's values, which errs on the side of too many.

    In long data, a column that may record deaths is also read.
    """
    text = "\n".join(_texts(study.model_dump(mode="json", exclude={"data"})))
    text += "\n" + " ".join(unicodedata.normalize("NFC", text).split())
    long = study.roles().time is not None
    return [
        name
        for name in names
        if (name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)) or (long and named_like_a_death(name))
    ]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)
