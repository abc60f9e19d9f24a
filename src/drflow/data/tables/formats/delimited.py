"""CSV, TSV and their kin, perhaps gzipped."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drflow.data.study.source import DataSource
from drflow.data.tables.arrays import matching
from drflow.data.tables.formats.grid import SAMPLE_ROWS, header_row, without_padding
from drflow.data.tables.reading import GUESSED_ENCODING, Reading
from drflow.errors import InputError, count

# In order of preference, since a comma may also be a decimal mark.
DELIMITERS = "\t;,|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    limit = csv.field_size_limit(2**31 - 1)
    try:
        return _read(path.read_bytes(), source, reading)
    finally:
        csv.field_size_limit(limit)


def _read(raw: bytes, source: DataSource, reading: Reading) -> pa.Table:
    data = _as_utf8(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw, source, reading).rstrip(b"\x1a")
    lines = data[: 1 << 20].splitlines(keepends=True)[: 5 * SAMPLE_ROWS]
    hint = lines[0].strip(b'\r\n"').decode() if lines else ""
    hinted = len(hint) == 5 and hint.lower().startswith("sep=")
    if hinted:
        data, lines = data[len(lines[0]) :], lines[1:]
    sample = [line.decode(errors="ignore") for line in lines]
    delimiter = source.delimiter or (hint[4] if hinted else _delimiter(sample))
    reading.delimiter = delimiter
    reading.decisions.append(f"Cells are separated by {delimiter!r}.")
    parser = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
    rows = [(row, parser.line_num) for row in islice(parser, SAMPLE_ROWS)]
    header = header_row([row for row, _ in rows], source, reading)
    names = rows[header][0]
    if (header := header + (source.skip_rows or 0)) >= len(rows):
        raise InputError(f"'skip_rows' must leave some rows, and end within the first {SAMPLE_ROWS}. Lower it.")
    skipped = rows[header][1]
    widths = {len(row) for row, _ in rows[header + 1 : -1 if len(rows) > header + 2 else None] if row}
    if widths == {len(names) + 1} and any(row[-1] for row, _ in rows[header + 1 :] if row):
        # R's write.table gives no name to the column of row names.
        names = ["", *names]
    body = pa.py_buffer(data).slice(sum(map(len, lines[:skipped])))
    try:
        if delimiter == " " or f'{delimiter} "' in "".join(sample):
            raise pa.ArrowInvalid("padding before quotes")
        table = _regular(body, len(names), delimiter, quoted=b'"' in data)
    except pa.ArrowInvalid:
        table = _ragged(body.to_pybytes().decode(), len(names), delimiter, skipped, reading)
    table = table.rename_columns(names)
    line_ends = skipped + table.num_rows - (data[-1] not in b"\r\n")
    if b'"' in data and max(data.count(b"\n"), data.count(b"\r")) > line_ends:
        _warn_of_swallowed_rows(table, delimiter, reading)
    return without_padding(table, reading)


def _warn_of_swallowed_rows(table: pa.Table, delimiter: str, reading: Reading) -> None:
    """Two stray quotation marks, such as ditto marks or inches, make one cell of all that lies between them."""
    for name, column in zip(table.column_names, table.columns, strict=True):
        for row in pc.indices_nonzero(matching(column, r"[\r\n]").combine_chunks()).to_pylist():
            cell = column[row].as_py()
            lines = len(re.findall(r"\r\n?|\n", cell))
            # In prose, a space follows a comma.
            prose = 0 if delimiter in "\t " else len(re.findall(rf"{re.escape(delimiter)}( [^\W\d]|[\r\n])", cell))
            if cell.count(delimiter) - prose >= lines * (table.num_columns - 1) * 0.8 > 0:
                reading.warnings.append(
                    f"A quoted cell of {name!r}, in row {row + 1:,} of the data, seems to have swallowed "
                    f"{count(lines, 'row')}. If so, remove the stray quotation marks at its start and end."
                )
                return


def _as_utf8(raw: bytes, source: DataSource, reading: Reading) -> bytes:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), source.encoding)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError("this is a workbook or another binary file, not text. Give it its proper extension.")
    if encoding is None and raw.isascii():
        return raw
    if encoding is None:
        _refuse_mixed(raw)
    for name in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(name)
        except (UnicodeError, LookupError):
            continue
        guess = GUESSED_ENCODING if name == "cp1252" and not encoding else ""
        reading.decisions.append(f"The encoding is {name}.{guess}")
        return text.lstrip("\ufeff").encode()
    raise InputError(
        f"the text is not {encoding or 'UTF-8 or Western European'}. Set 'encoding' under 'data', as in cp1250."
    )


def _refuse_mixed(raw: bytes) -> None:
    """UTF-8 with a few stray bytes must not pass for a code page, which would garble its accents."""
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        valid = raw.decode(errors="ignore")
        accented, stray = len(valid) - len(valid.encode("ascii", "ignore")), len(raw) - len(valid.encode())
        if accented > stray:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"the text is mostly UTF-8, but line {line:,} is not. Correct it, or set 'encoding' under 'data'."
            ) from None


def _delimiter(sample: list[str]) -> str:
    """The one that gives most rows the same number of cells."""

    def regularity(delimiter: str) -> float:
        rows = islice(csv.reader(sample, delimiter=delimiter, skipinitialspace=True), SAMPLE_ROWS)
        widths = [len(row) for row in rows if row]
        width, times = Counter(widths).most_common(1)[0] if widths else (1, 0)
        # A row of names must have the delimiter too, which a single column with decimal commas lacks.
        named = any(any(map(str.isalpha, line)) for line in sample[:30] if delimiter in line)
        return times / len(widths) if width > 1 and named else 0.0

    best = max(DELIMITERS, key=regularity)
    return best if regularity(best) or regularity(" ") < 0.9 else " "


def _regular(body: pa.Buffer, width: int, delimiter: str, *, quoted: bool) -> pa.Table:
    """Every cell as text. Nothing is guessed here that could lose a leading zero or misread a separator."""
    names = [str(position) for position in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=width > 1),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True, check_utf8=False
        ),
    )
    if quoted and table.num_rows and (table.columns[-1][-1].as_py() or "").endswith(("\n", "\r")):
        raise pa.ArrowInvalid("a quote may be left open")
    return table


def _ragged(text: str, width: int, delimiter: str, skipped: int, reading: Reading) -> pa.Table:
    """The slow way, for rows of unequal length."""
    parser = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[int, list[str]]] = []
    try:
        rows.extend((skipped + parser.line_num, row) for row in parser if any(map(str.strip, row)))
    except csv.Error:
        line = (rows[-1][0] if rows else skipped) + 1
        raise InputError(
            f"a quotation mark at or after line {line} is not closed properly. Correct that line."
        ) from None
    while width > 2 and rows and len(rows[-1][1]) == 1:
        reading.warnings.append(f"Line {rows.pop()[0]} has a single cell, so it was skipped as a footnote.")
    for line, row in rows:
        if any(map(str.strip, row[width:])):
            raise InputError(
                f"line {line} has {len(row)} cells, but there are {width} names. Put quotes around text that has "
                f"{delimiter!r} in it, or set 'delimiter' or 'header' under 'data'."
            )
    if short := [line for line, row in rows if len(row) < width]:
        reading.warnings.append(
            f"Cells at the end of {count(len(short), 'short line')} (first: {short[0]}) were read as missing."
        )
    columns = [[row[at] or None if at < len(row) else None for _, row in rows] for at in range(width)]
    return pa.table([pa.array(column, pa.string()) for column in columns], names=list(map(str, range(width))))
