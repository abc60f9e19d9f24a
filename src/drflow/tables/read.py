"""Reading a data file into one typed table."""

import json
import unicodedata
from collections import Counter
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from drflow.errors import InputError, count, listing, suggestion
from drflow.study.source import DataSource
from drflow.study.validation import validate_as
from drflow.tables.cells import interpret
from drflow.tables.reading import ATTRIBUTE, Reading

if TYPE_CHECKING:
    import pandas as pd

# A format is a function in `formats/`, named here by its module. Each is imported only when needed.
FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), "delimited"),
    **dict.fromkeys((".parquet", ".pq", ".feather", ".arrow"), "arrow"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"), "statistical"),
    ".rds": "r",
}


def read_table(path: str | Path, **options: Any) -> "pd.DataFrame":
    """Read a data file as the workflow does. The options are those of a study file's `data` key.

    What the reader decided is in `frame.attrs["drflow"]`.
    """
    table, reading = read_arrow(Path(path), validate_as(DataSource, {"path": str(path), **options}))
    frame = table.to_pandas()
    frame.attrs[ATTRIBUTE] = asdict(reading)
    return frame


def read_arrow(path: Path, source: DataSource) -> tuple[pa.Table, Reading]:
    """The table also holds the reading, in its metadata."""
    if not path.is_file():
        raise InputError(f"There is no data file {str(path)!r}. Check the path.")
    suffix, reading = Path(path.name.lower().removesuffix(".gz")).suffix, Reading()
    if suffix not in FORMATS or (path.suffix.lower() == ".gz" and FORMATS[suffix] != "delimited"):
        raise InputError(f"Cannot tell what kind of file {path.name!r} is. Save it as one of {', '.join(FORMATS)}.")
    try:
        table = import_module(f"drflow.tables.formats.{FORMATS[suffix]}").read(path, source, reading)
        table = _named(table, reading)
        table = _with_categories(
            interpret(table, source, reading, text=FORMATS[suffix] in ("delimited", "workbook")), source
        )
    except InputError as error:
        raise InputError(f"In {path.name}: {error}") from None
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # every library has its own errors for a damaged file
        raise InputError(f"Cannot read {path.name} as a {suffix} file ({error}). Check it, or save it again.") from None
    return table.replace_schema_metadata({ATTRIBUTE: json.dumps(asdict(reading))}), reading


def tidy_name(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").replace("\u200b", "").split())


def _named(table: pa.Table, reading: Reading) -> pa.Table:
    names, columns = [], []
    for position, (name, column) in enumerate(
        zip(map(tidy_name, table.column_names), table.columns, strict=True), start=1
    ):
        if not name and column.null_count < len(column):
            name = f"unnamed_{position}"
            reading.decisions.append(f"Column {position} has no name, so it is called {name}.")
        if name:
            names.append(name)
            columns.append(column)
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"more than one column is called {listing(repeated)}. Give each column its own name.")
    if not names or not table.num_rows:
        raise InputError("there are no rows of data. Check the file.")
    if empty := table.num_columns - len(names):
        reading.decisions.append(f"Skipped {count(empty, 'empty column')}.")
    return pa.table(columns, names=names)


def _with_categories(table: pa.Table, source: DataSource) -> pa.Table:
    for name, order in source.categories.items():
        if name not in table.column_names:
            raise InputError(f"'categorical' names no column {name!r}. {suggestion(name, table.column_names)}")
        from drflow.tables.columns import as_category, typed

        category = as_category(typed(table[name].to_pandas()))
        if order is not None:
            if unlisted := set(category.categories) - set(order):
                raise InputError(f"'categorical' must list every level of {name!r}. Add {listing(sorted(unlisted))}.")
            category = category.set_categories(list(dict.fromkeys(order)))
        codes = pa.array(category.codes.astype("int32"), mask=category.codes < 0)
        levels = pc.cast(pa.array(list(category.categories)), pa.string())
        column = pa.DictionaryArray.from_arrays(codes, levels, ordered=order is not None)
        table = table.set_column(table.column_names.index(name), name, column)
    return table
