"""Finding the table in a grid of cells: below any title, and without empty rows."""

import re
from collections.abc import Sequence
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from drflow.data.study.source import DataSource
from drflow.data.tables.reading import Reading
from drflow.errors import InputError, count

SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+]?[0-9.,]*[0-9][0-9.,]*(e[-+]?[0-9]+)?", re.IGNORECASE)


def header_row(rows: Sequence[Sequence[str]], source: DataSource, reading: Reading) -> int:
    """The first row that fills most of the table's width, unless a fuller row of names follows it."""
    filled = {number: cells for number, row in enumerate(rows) if (cells := list(filter(None, map(str.strip, row))))}
    if source.header is not None and source.header - 1 in filled:
        return source.header - 1
    if source.header is not None or not filled:
        raise InputError(
            "there are no names in the row that should have them. Check the file, and 'header' under 'data'."
        )
    width, numbers = max(map(len, filled.values())), list(filled)
    numeric = {number: sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) for number, cells in filled.items()}
    at = next(at for at, number in enumerate(numbers) if len(filled[number]) > width / 2)
    while at + 2 < len(numbers) and len(filled[numbers[at + 1]]) > len(filled[numbers[at]]):
        if numeric[numbers[at + 1]] or not any(numeric[number] for number in numbers[at + 2 :]):
            break
        at += 1
    if numeric[numbers[at]] == len(filled[numbers[at]]):
        raise InputError(
            f"row {numbers[at] + 1} has numbers where the columns' names should be. Add a row of names, or give its "
            "number as 'header' under 'data'."
        )
    if at:
        reading.decisions.append(
            f"The names are in row {numbers[at] + 1}; the {count(at, 'row')} of text above were skipped."
        )
    return numbers[at]


def without_padding(table: pa.Table, reading: Reading) -> pa.Table:
    """In a table of one column, an empty row is a missing value."""
    if table.num_columns < 2 or not table.num_rows:
        return table
    if all(_blank(column).true_count for column in table.columns):
        empty = reduce(pc.and_, map(_blank, table.columns))
        if empty.true_count:
            reading.decisions.append(f"Skipped {count(empty.true_count, 'empty row')}.")
            table = table.filter(pc.invert(empty))
    return table


def _blank(column: pa.ChunkedArray) -> pa.BooleanArray:
    spaces = pc.utf8_is_space(column) if pa.types.is_string(column.type) else pc.is_null(column)
    return pc.fill_null(spaces, True).combine_chunks()
