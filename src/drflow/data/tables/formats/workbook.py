"""Excel and OpenDocument workbooks."""

import re
from datetime import time, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineWorkbook

from drflow.data.study.source import DataSource
from drflow.data.tables.formats.error_cells import error_cells
from drflow.data.tables.formats.grid import SAMPLE_ROWS, header_row, without_padding
from drflow.data.tables.reading import Reading
from drflow.errors import InputError, listing, suggestion


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    name = _sheet(workbook, source.sheet)
    reading.decisions.append(f"The sheet is {name!r}.")
    rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row, position, error in error_cells(path, name):
        if row < len(rows) and position < len(rows[row]):
            rows[row][position] = error
    header = header_row([[_text(cell) for cell in row] for row in rows[:SAMPLE_ROWS]], source, reading)
    body = rows[header + 1 + (source.skip_rows or 0) :]
    columns = [_column([row[position] for row in body]) for position in range(len(rows[header]))]
    return without_padding(pa.table(columns, names=[_text(cell) for cell in rows[header]]), reading)


def _sheet(workbook: CalamineWorkbook, wanted: str | None) -> str:
    names = workbook.sheet_names
    if wanted is None:
        filled = [name for name in names if workbook.get_sheet_by_name(name).width]
        if len(filled) > 1:
            raise InputError(f"there are several sheets: {listing(filled, 12)}. Choose one with 'sheet' under 'data'.")
        return (filled or names)[0]
    if wanted in names:
        return wanted
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"there is no sheet {wanted!r}. {suggestion(wanted, names)}")


def _column(cells: list[Any]) -> pa.Array:
    if all(cell == "" or isinstance(cell, int | float) for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    if {timedelta} == {type(cell) for cell in cells if cell != ""} - {time}:
        return pa.array(list(map(_duration, cells)), pa.duration("us"))
    return pa.array([_text(cell) or None for cell in cells], pa.string())


def _duration(cell: Any) -> timedelta | None:
    if isinstance(cell, time):
        return timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    return None if cell == "" else cell


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = repr(cell).removesuffix(".0")
    # A cell that holds a number is not ambiguous, so its text must not look like 1.234.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
