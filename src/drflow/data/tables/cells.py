"""From cells of text to numbers and missing values, as people spell them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drflow.data.study.source import DataSource
from drflow.data.tables.arrays import as_text, how_many, is_numeric, is_text, without
from drflow.data.tables.merging import merged_spellings
from drflow.data.tables.missing_cells import MISSING_NUMBERS, usual_spellings, without_declared, without_errors
from drflow.data.tables.reading import Reading
from drflow.errors import count, listing

# A column with no more values than this may hold codes, even if they look like numbers.
MOST_CODES = 20
_SAMPLE = 200
_GROUPING = r"[ '\x{2019}\x{a0}\x{202f}\x{2009}]"
_CURRENCY = r"^([-+]?)[$\x{a3}\x{20ac}\x{a5}] ?|[ \x{a0}]?[$\x{a3}\x{20ac}\x{a5}]$"
_OTHER = {".": ",", ",": "."}


def _number_pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}((\{_OTHER[decimal]}|{_GROUPING})\d{{3}})+"
    return rf"^[-+]?((\d+|{grouped})(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?$|^[-+]?[iI]nf(inity)?$"


def _all(cells: pa.ChunkedArray, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(cells, pattern)).as_py() is not False


def _any(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def interpret(table: pa.Table, source: DataSource, reading: Reading, *, text: bool) -> pa.Table:
    """Type every column. Unless the format is `text`, it has already said which columns are numbers."""
    columns, candidates = {}, {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if is_text(column.type):
            column, marks = _from_text(name, column, source, reading, numbers=text and name not in source.categories)
            if marks:
                candidates[name] = marks
        elif pa.types.is_dictionary(column.type):
            column = without_declared(name, column, source, reading)
            usual_spellings(name, as_text(column.unique()).to_pylist(), source, reading, factor=True)
        columns[name] = column
    sure = {marks for marks in candidates.values() if len(marks) == 1}
    for name, marks in candidates.items():
        decimal = marks if len(marks) == 1 else min(sure) if len(sure) == 1 else None
        columns[name] = _unmerged(name, table[name], _as_numbers(name, columns[name], decimal, reading), reading)
    if "," in sure:
        reading.decisions.append("Numbers have decimal commas.")
    for name, column in columns.items():
        if not pa.types.is_dictionary(column.type):
            columns[name] = _exact(without_declared(name, column, source, reading))
    return pa.table(columns)


def _from_text(
    name: str, cells: pa.ChunkedArray, source: DataSource, reading: Reading, *, numbers: bool
) -> tuple[pa.ChunkedArray, str]:
    """The column; and, if it may still hold numbers with a decimal mark, the marks that fit it."""
    if numbers and source.decimal != "," and (plain := plain_numbers(cells)) is not None:
        if pa.types.is_integer(plain.type):
            return plain, ""
        # 1.234 alone could be a thousand and more.
        if not _all(cells.slice(0, _SAMPLE), _number_pattern(",")):
            return plain, "."
    cells = pc.utf8_trim(cells, " \t\r\n\u00a0\u200b\ufeff")
    cells = without_declared(name, without(cells, pc.equal(cells, "")), source, reading)
    cells = without_errors(name, cells, reading)
    distinct = pa.chunked_array([cells.unique()]).drop_null()
    spellings = distinct.filter(pc.match_substring_regex(distinct, MISSING_NUMBERS))
    values = _bare(distinct.filter(pc.invert(pc.is_in(distinct, spellings))))
    marks = "".join(mark for mark in source.decimal or ".," if numbers and _all(values, _number_pattern(mark)))
    truths = numbers and len(values) > 0 and _all(values, "(?i)^(true|false)$")
    if _any(values, r"^0\d+$|^\d{16,}$") and _all(values, r"^\d+$"):
        reading.decisions.append(f"{name}: kept as text, as it has leading zeros or very long numbers.")
        marks = ""
    if not (marks or truths):
        spellings = pa.array(usual_spellings(name, spellings.to_pylist(), source, reading, factor=False), cells.type)
    if len(spellings):
        gaps = pc.is_in(cells, spellings)
        rows = count(how_many(gaps), "row")
        reading.decisions.append(f"{name}: {listing(spellings.to_pylist())} read as missing in {rows}.")
        cells = without(cells, gaps)
    return (pc.cast(pc.equal(pc.utf8_lower(cells), "true"), pa.int8()), "") if truths else (cells, marks)


def plain_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The quick way, for a column that needs no cleaning."""
    if not _all(first := cells.slice(0, _SAMPLE), r"^[-+.0-9eE]+$"):
        return None
    whole = _all(first, r"^-?\d+$") and not how_many(pc.invert(pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))))
    try:
        values = pc.cast(cells, pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:
        return None
    padded = whole and pc.any(pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))).as_py()
    return None if padded else values


def _bare(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without a currency's sign, or a per cent sign that all the cells have."""
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "\u2212", "-"), _CURRENCY, r"\1")
    return pc.replace_substring_regex(cells, r"[ \x{a0}]?%$", "") if _all(cells, "%$") else cells


def _as_numbers(name: str, cells: pa.ChunkedArray, decimal: str | None, reading: Reading) -> pa.ChunkedArray:
    if pa.types.is_floating(cells.type):
        return cells
    bare = _bare(cells)
    if decimal is None and _any(bare, "[,.]" if reading.delimiter == ";" else ","):
        row = pc.index(pc.match_substring_regex(bare, "[,.]"), True).as_py()
        reading.problems[name] = (
            f"the column {name!r} has {cells[row].as_py()!r} in row {row + 1}, where the mark could be a decimal one "
            "or separate thousands. Under 'data', set 'decimal' to '.' or ','."
        )
        return cells
    decimal = decimal or "."
    if _any(bare, rf"\{_OTHER[decimal]}|{_GROUPING}"):
        reading.decisions.append(f"{name}: thousands separators removed.")
    values = _parsed(bare, decimal)
    if _any(cells, "%$"):
        reading.decisions.append(f"{name}: percentages read as fractions, so that 50% is 0.5.")
        return pc.divide(values, 100)
    return values


def loose_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """The cells that are numbers, with the decimal mark that fits most of them, and NaN for the others."""
    if is_numeric(cells.type):
        return cells.to_numpy().astype(float, copy=False)
    if (plain := plain_numbers(cells := as_text(cells))) is not None:
        return loose_numbers(plain)
    bare = _bare(pc.utf8_trim_whitespace(cells))
    fitting = {mark: pc.match_substring_regex(bare, _number_pattern(mark)) for mark in ".,"}
    decimal = max(fitting, key=lambda mark: how_many(fitting[mark]))
    return _parsed(without(bare, pc.invert(fitting[decimal])), decimal).to_numpy()


def _parsed(bare: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    digits = pc.replace_substring_regex(bare, rf"\{_OTHER[decimal]}|{_GROUPING}", "")
    return pc.cast(pc.replace_substring(digits, decimal, "."), pa.float64())


def _unmerged(name: str, cells: pa.ChunkedArray, numbers: pa.ChunkedArray, reading: Reading) -> pa.ChunkedArray:
    """As numbers, 1.1 and 1.10 are one. A column of such codes stays text; of any other, the reading keeps a pair."""
    if is_text(numbers.type):
        return numbers
    # Codes have no sign, except for a few that mean missing.
    first = numbers.slice(0, _SAMPLE).to_numpy()
    if len(np.unique(first[first < 0])) > MOST_CODES:
        return numbers
    pair, spellings = merged_spellings(cells, numbers)
    if not pair:
        return numbers
    reading.merged[name] = pair
    texts = without(pc.utf8_trim_whitespace(cells), pc.is_null(numbers))
    if spellings <= MOST_CODES or not _all(texts, r"^\d+(\.[1-9]|[eE]\d)\d*$"):
        return numbers
    reading.decisions.append(f"{name}: kept as text, as {listing(pair)} would be one number.")
    return texts


def _exact(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Whole numbers with a gap become floats in pandas, which would merge long ones."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return column
    largest = max(map(abs, pc.min_max(column).as_py().values()))
    return as_text(column) if largest >= 2**53 else column
