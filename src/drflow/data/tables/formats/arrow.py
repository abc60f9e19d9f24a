"""Parquet and Feather, and a folder of Parquet files."""

from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from drflow.data.study.source import DataSource, files_of
from drflow.data.tables.cells import plain_numbers
from drflow.data.tables.columns import natural_key
from drflow.data.tables.reading import Reading
from drflow.errors import InputError, count, listing

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    return _folder(path, reading) if path.is_dir() else _with_index(_file(path))


def _file(path: Path) -> pa.Table:
    with path.open("rb") as file:
        if path.suffix.lower() in (".feather", ".arrow"):
            return pyarrow.feather.read_table(file)
        return pyarrow.parquet.ParquetFile(file).read()


def _with_index(table: pa.Table) -> pa.Table:
    """Of an index of evenly spaced numbers, pandas stores only the ends and the step."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] is not None and str(index["name"]) not in table.column_names:
            values = range(index["start"], index["stop"], index["step"])
            if len(values) == table.num_rows:
                table = table.append_column(str(index["name"]), pa.array(values, pa.int64()))
    return table


def _folder(folder: Path, reading: Reading) -> pa.Table:
    """The files one below the other. A subfolder such as `site=3` gives its rows a column."""
    if any(next(folder.glob(log), None) for log in ("_delta_log", ".hoodie", "metadata/*.metadata.json")):
        raise InputError("this folder keeps old versions of its rows too. Export the table as one Parquet file.")
    files = sorted((file.relative_to(folder) for file in files_of(folder)), key=lambda file: natural_key(str(file)))
    if not files:
        raise InputError("this is a folder without Parquet files. Give the path of the table itself.")
    parts: list[pa.Table] = []
    partitions = set()
    for file in files:
        part = _with_index(_file(folder / file))
        for name, text in (map(unquote, step.split("=", 1)) for step in file.parent.parts if "=" in step):
            if name not in part.column_names:
                partitions.add(name)
                value = pa.scalar(None if text == _NO_PARTITION else text, pa.string())
                part = part.append_column(name, pa.repeat(value, part.num_rows))
        if parts and (unshared := set(part.column_names) ^ set(parts[0].column_names)):
            raise InputError(
                f"only one of {files[0]} and {file} has {listing(sorted(unshared))}, so the folder is not one table. "
                "Give the path of one file."
            )
        parts.append(part)
    table = pa.concat_tables(parts, promote_options="permissive")
    for name in partitions:
        if (numbers := plain_numbers(table[name])) is not None:
            table = table.set_column(table.column_names.index(name), name, numbers)
    reading.decisions.append(f"The folder's {count(len(files), 'Parquet file')} were read as one table.")
    return table
