"""Reading a data file into one typed table."""

import json
import unicodedata
from collections import defaultdict
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from drflow.data.study.source import EVERY_COLUMN, DataSource
from drflow.data.study.validation import validate_as
from drflow.data.tables.arrays import as_text, is_numeric
from drflow.data.tables.cells import interpret
from drflow.data.tables.extra_rows import subjects_only
from drflow.data.tables.formats.archive import unpacked
from drflow.data.tables.reading import ATTRIBUTE, Reading
from drflow.errors import InputError, count, listing, suggestion
from drflow.machine import explaining_memory

if TYPE_CHECKING:
    import pandas as pd

# A format is a function in `formats/`, named here by its module. Each is imported only when needed.
FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt"), "delimited"),
    **dict.fromkeys((".parquet", ".pq", ".feather", ".arrow"), "arrow"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"), "statistical"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
}
# These hold cells as people typed them, and have no types.
_GRIDS = ("delimited", "workbook")


@explaining_memory()
def read_table(path: str | Path, **options: Any) -> "pd.DataFrame":
    """Read a data file as the workflow does. The options are those of a study file's `data` key.

    What the reader decided is in `frame.attrs["drflow"]`.
    """
    return read_frame(Path(path), validate_as(DataSource, {"path": str(path), **options}))


def read_frame(path: Path, source: DataSource) -> "pd.DataFrame":
    table, reading = read_arrow(path, source)
    frame = table.to_pandas()
    frame.attrs[ATTRIBUTE] = asdict(reading)
    return frame


def read_arrow(path: Path, source: DataSource) -> tuple[pa.Table, Reading]:
    """The table also holds the reading, in its metadata."""
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"There is no data file {str(path)!r}. Check the path.")
    suffix, reading = ".parquet" if path.is_dir() else _suffix(path.name), Reading()
    if suffix not in FORMATS and suffix != ".zip":
        raise InputError(f"Cannot tell what kind of file {path.name!r} is. Save it as one of {', '.join(FORMATS)}.")
    try:
        if suffix == ".zip":
            with unpacked(path, lambda name: _suffix(name) in FORMATS, reading) as inner:
                table = _read(inner, FORMATS[suffix := _suffix(inner.name)], source, reading)
        else:
            table = _read(path, FORMATS[suffix], source, reading)
    except InputError as error:
        raise InputError(f"In {path.name}: {error}") from None
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # every library has its own errors for a damaged file
        raise InputError(f"Cannot read {path.name} as a {suffix} file ({error}). Check it, or save it again.") from None
    return table.replace_schema_metadata({ATTRIBUTE: json.dumps(asdict(reading))}), reading


def _suffix(name: str) -> str:
    """Only text may be gzipped."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    return ".gz" if name.lower().endswith(".gz") and FORMATS.get(suffix) != "delimited" else suffix


def _read(path: Path, kind: str, source: DataSource, reading: Reading) -> pa.Table:
    table = import_module(f"drflow.data.tables.formats.{kind}").read(path, source, reading)
    if kind not in _GRIDS:
        table = _plain(table.slice(source.skip_rows or 0), reading)
    table = _named(subjects_only(table, source, reading), reading)
    by_column = source.missing_values if isinstance(source.missing_values, dict) else {}
    for key, names in (("missing_values", by_column.keys() - {EVERY_COLUMN}), ("categorical", source.categories)):
        for name in sorted(set(names) - set(table.column_names)):
            unknown = f"{key!r} names no column {name!r}. {suggestion(name, table.column_names)}"
            raise InputError(reading.problems.get(name, unknown))
    factors = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    reading.factors = [name for name in factors if name not in source.categories]
    return _with_categories(interpret(table, source, reading, text=kind in _GRIDS), source)


def _plain(table: pa.Table, reading: Reading) -> pa.Table:
    """Arrow's many types as a few, and without any column that pandas cannot hold."""
    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        with reading.column(name):
            kind = column.type
            if pa.types.is_decimal(kind):
                # By way of text, as that gives the nearest float.
                column = as_text(column)
                if kind.scale > 0 or (pc.max(pc.utf8_length(column)).as_py() or 0) < 16:
                    column = pc.cast(column, pa.float64())
            elif _is_bytes(kind):
                column = as_text(column)
            elif pa.types.is_dictionary(kind) and _is_bytes(kind.value_type):
                column = pc.cast(column, pa.dictionary(pa.int32(), pa.string(), kind.ordered))
            column.validate(full=True)
            if not is_numeric(kind):
                column.to_pandas()
            names.append(name)
            columns.append(column)
    return pa.table(columns, names=names)


def _is_bytes(kind: pa.DataType) -> bool:
    """Text in a form that Arrow's functions do not take."""
    return pa.types.is_string_view(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind)


def _named(table: pa.Table, reading: Reading) -> pa.Table:
    named: dict[str, list[pa.ChunkedArray]] = defaultdict(list)
    for position, (spelt, column) in enumerate(zip(table.column_names, table.columns, strict=True), start=1):
        name = " ".join(unicodedata.normalize("NFC", spelt).replace("\ufeff", "").replace("\u200b", "").split())
        if not name and column.null_count < len(column):
            name = f"unnamed_{position}"
            reading.decisions.append(f"Column {position} has no name, so it is called {name}.")
        if name:
            named[name].append(column)
    if not named or not table.num_rows:
        raise InputError("there are no rows of data. Check the file.")
    if empty := table.num_columns - sum(map(len, named.values())):
        reading.decisions.append(f"Skipped {count(empty, 'empty column')}.")
    columns = {}
    for name, copies in named.items():
        if len(copies) == 1:
            columns[name] = copies[0]
            continue
        free = (new for number in range(1, 2 * table.num_columns) if (new := f"{name}_{number}") not in named)
        renamed = dict(zip(free, copies, strict=False))
        columns |= renamed
        reading.decisions.append(f"The columns called {name!r} became {listing(renamed)}.")
        reading.problems[name] = (
            f"more than one column is called {name!r}. Give each its own name, or use one of {listing(renamed)}."
        )
    return pa.table(columns)


def _with_categories(table: pa.Table, source: DataSource) -> pa.Table:
    for name, order in source.categories.items():
        from drflow.data.tables.columns import as_category, typed

        category = as_category(typed(table[name].to_pandas()))
        if order is not None:
            if unlisted := set(category.categories) - set(order):
                raise InputError(f"'categorical' must list every level of {name!r}. Add {listing(sorted(unlisted))}.")
            category = category.set_categories(list(dict.fromkeys(order)))
        codes = pa.array(category.codes.astype("int32"), mask=category.codes < 0)
        levels = as_text(pa.array(list(category.categories)))
        column = pa.DictionaryArray.from_arrays(codes, levels, ordered=order is not None)
        table = table.set_column(table.column_names.index(name), name, column)
    return table
