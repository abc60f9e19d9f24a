"""From cells of text to numbers and missing values, as people spell them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drflow.errors import count, listing
from drflow.study.source import DataSource
from drflow.tables.reading import Reading

# Missing in any column; and, whatever their case, in a column of numbers. `None` can be a real category.
USUALLY_MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "#NULL!", ".")
MISSING_NUMBERS = (
    r"(?i)^(na|n/a|n\.a\.|#n/a|#nv|<na>|nan|null|#null!|\\n|none|missing|\.[a-z_]?|-+|\x{2013}|\x{2014}|\?)$"
)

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


def _without(cells: pa.ChunkedArray, unwanted: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(unwanted, pa.scalar(None, cells.type), cells)


def interpret(table: pa.Table, source: DataSource, reading: Reading, *, text: bool) -> pa.Table:
    """Type every column. Unless the format is `text`, it has already said which columns are numbers."""
    columns, candidates = {}, {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column, marks = _from_text(name, column, source, reading, numbers=text and name not in source.categories)
            if marks:
                candidates[name] = marks
        columns[name] = column
    sure = {marks for marks in candidates.values() if len(marks) == 1}
    for name, marks in candidates.items():
        decimal = marks if len(marks) == 1 else min(sure) if len(sure) == 1 else None
        columns[name] = _as_numbers(name, columns[name], decimal, reading)
    if "," in sure:
        reading.decisions.append("Numbers have decimal commas.")
    return pa.table({name: _declared_missing(name, column, source, reading) for name, column in columns.items()})


def _from_text(
    name: str, cells: pa.ChunkedArray, source: DataSource, reading: Reading, *, numbers: bool
) -> tuple[pa.ChunkedArray, str]:
    """The column; and, if it may still hold numbers with a decimal mark, the marks that fit it."""
    if numbers and source.decimal != "," and (plain := _plain_numbers(cells)) is not None:
        if pa.types.is_integer(plain.type):
            return plain, ""
        # 1.234 alone could be a thousand and more.
        if not _all(cells.slice(0, 200), _number_pattern(",")):
            return plain, "."
    cells = pc.utf8_trim(cells, " \t\r\n\u00a0\u200b\ufeff")
    listed = pa.array(["", *(source.missing_values or [])], cells.type)
    if declared := pc.sum(pc.is_in(cells, listed[1:])).as_py():
        reading.decisions.append(f"{name}: {count(declared, 'cell')} in 'missing_values', read as missing.")
    cells = _without(cells, pc.is_in(cells, listed))
    distinct = pa.chunked_array([cells.unique()]).drop_null()
    spellings = distinct.filter(pc.match_substring_regex(distinct, MISSING_NUMBERS))
    values = _bare(distinct.filter(pc.invert(pc.is_in(distinct, spellings))))
    marks = "".join(mark for mark in source.decimal or ".," if numbers and _all(values, _number_pattern(mark)))
    truths = numbers and len(values) > 0 and _all(values, "(?i)^(true|false)$")
    if _any(values, r"^0\d+$|^\d{16,}$") and _all(values, r"^\d+$"):
        reading.decisions.append(f"{name}: kept as text, as it has leading zeros or very long numbers.")
        marks = ""
    if not (marks or truths):
        usual = USUALLY_MISSING if source.missing_values is None else ()
        spellings = spellings.filter(pc.is_in(spellings, pa.array(usual, cells.type)))
    if len(spellings):
        gaps = pc.is_in(cells, spellings)
        reading.decisions.append(
            f"{name}: {listing(spellings.to_pylist())} read as missing in {count(pc.sum(gaps).as_py(), 'row')}."
        )
        cells = _without(cells, gaps)
    return (pc.cast(pc.equal(pc.utf8_lower(cells), "true"), pa.int8()), "") if truths else (cells, marks)


def _plain_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The quick way, for a column that needs no cleaning."""
    if not _all(cells.slice(0, 200), r"^[-+.0-9eE]+$"):
        return None
    try:
        whole = (
            _all(cells.slice(0, 200), r"^-?\d+$")
            and pc.all(pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))).as_py() is not False
        )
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
    if _any(bare, separators := rf"\{_OTHER[decimal]}|{_GROUPING}"):
        reading.decisions.append(f"{name}: thousands separators removed.")
    values = pc.cast(pc.replace_substring(pc.replace_substring_regex(bare, separators, ""), decimal, "."), pa.float64())
    if _any(cells, "%$"):
        reading.decisions.append(f"{name}: percentages read as fractions, so that 50% is 0.5.")
        return pc.divide(values, 100)
    return values


def _declared_missing(name: str, column: pa.ChunkedArray, source: DataSource, reading: Reading) -> pa.ChunkedArray:
    """`missing_values` in a column of numbers, where -99 also matches -99.0; and in a column of categories."""
    if not source.missing_values:
        return column
    if pa.types.is_dictionary(column.type):
        gaps = pc.is_in(pc.cast(column, pa.string()), pa.array(source.missing_values))
    elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        codes = pa.chunked_array([source.missing_values])
        codes = pc.cast(codes.filter(pc.match_substring_regex(codes, r"^-?\d+(\.\d+)?$")), pa.float64())
        gaps = pa.chunked_array([np.isin(column.to_numpy(), codes.to_numpy())])
    else:
        return column
    if number := pc.sum(gaps).as_py():
        reading.decisions.append(f"{name}: {count(number, 'cell')} in 'missing_values', read as missing.")
    return _without(column, gaps) if number else column
