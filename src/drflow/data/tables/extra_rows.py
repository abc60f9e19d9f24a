"""Rows that are not subjects: further headings below the names, and summaries and footnotes at the end."""

import re
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drflow.data.study.source import DataSource
from drflow.data.tables.arrays import as_text, how_many, is_numeric, is_text, matching
from drflow.data.tables.cells import loose_numbers
from drflow.data.tables.missing_cells import ERRORS, MISSING_NUMBERS
from drflow.data.tables.reading import Reading
from drflow.errors import count, listing

if TYPE_CHECKING:
    import pandas as pd

Row: TypeAlias = list[str | float | None]

_MOST_HEADINGS, _MOST_AT_END, _SAMPLE = 4, 25, 200
# In the last row of headings that Qualtrics and SurveyMonkey export.
_SURVEY_HEADINGS = ('{"ImportId"', "Open-Ended Response")
_TOTAL = r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal|somme|suma"
_SUMMARY = re.compile(rf"(?:{_TOTAL}|mean|average|mittelwert|moyenne)(?:\W*\(.*\)|\W+n ?=.*)?\W*", re.IGNORECASE)
# These could also be a subject's name or state.
_STATISTIC = re.compile(
    rf".*\b(?:{_TOTAL}|mean|average)\b.*|(?:all|overall|avg|median|min|max|minimum|maximum|range|iqr|count|n|s\.?d|sem?"
    r"|st\w*\.? ?(?:dev|err)\w*|std|var|variance|cv|missing|\d+%)(?:\W*\(.*\))?\W*",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[*\u2020\u2021\u00a9]+ ?\w+ \w|# |(?:notes?|sources?|abbreviations?|key|legend) ?:", re.IGNORECASE)


def subjects_only(table: pa.Table, source: DataSource, reading: Reading) -> pa.Table:
    if table.num_columns < 2:
        return table
    table = _without_repeated_names(table, reading)
    if source.skip_rows is None and (headings := _headings(table)):
        first = [column[0].as_py() for column in table.columns if is_text(column.type) and column[0].is_valid]
        reading.warnings.append(
            f"Skipped {count(headings, 'row')} of units or headings below the names, starting {listing(first, 3)}. "
            f"Confirm that with 'skip_rows: {headings}' under 'data', or keep every row with 'skip_rows: 0'."
        )
        table = table.slice(headings)
    table = _without_ending(table, reading)
    _warn_of_subtotals(table, reading)
    return table


def _row(table: pa.Table, at: int) -> Row:
    """Each cell as a number, as text, or as nothing if it is missing or of another type."""
    cells: Row = []
    for column in table.columns:
        cell = column[at].as_py() if _is_plain(column) else None
        if isinstance(cell, str):
            cell = cell.strip()
            if not cell or re.match(MISSING_NUMBERS, cell) or re.match(ERRORS, cell):
                cell = None
            elif re.fullmatch(r"[-+\u2212$\u00a3\u20ac]*[0-9][-+0-9.,' eE%\u20ac]*|-?\.[0-9]+", cell):
                number = loose_numbers(pa.chunked_array([[cell]]))[0]
                cell = cell if np.isnan(number) else number
        cells.append(cell if cell == cell else None)
    return cells


def _is_plain(column: pa.ChunkedArray) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return is_text(kind) or is_numeric(kind)


def _holds_numbers(column: pa.ChunkedArray) -> bool:
    if not _is_plain(column):
        return False
    cells = as_text(column.slice(0, _SAMPLE))
    cells = cells.filter(pc.invert(pc.match_substring_regex(cells, rf"{MISSING_NUMBERS}|^\s*$")))
    return len(cells) > 1 and np.isfinite(loose_numbers(cells)).mean() > 0.9


def _without_repeated_names(table: pa.Table, reading: Reading) -> pa.Table:
    """As in files that were joined end to end."""
    named = [(name, column) for name, column in zip(table.column_names, table.columns, strict=True) if name]
    if len(named) < 2 or not all(
        is_text(column.type) and pc.any(pc.equal(column, name)).as_py() for name, column in named
    ):
        return table
    repeats = pc.fill_null(reduce(pc.and_, (pc.equal(column, name) for name, column in named)), False)
    if number := how_many(repeats):
        reading.warnings.append(f"Skipped {count(number, 'row')} in which the columns' names are repeated.")
    return table.filter(pc.invert(repeats))


def _headings(table: pa.Table) -> int:
    """How many of the first rows have words, and no number, in the columns that hold numbers further down."""
    rows = [_row(table, at) for at in range(min(_MOST_HEADINGS, table.num_rows - 2))]
    for at, row in enumerate(rows):
        if any(isinstance(cell, str) and cell.startswith(_SURVEY_HEADINGS) for cell in row):
            return at + 1
    for number in range(len(rows), 0, -1):
        if all(_is_heading(row, table.slice(number)) for row in rows[:number]):
            return number
    return int(bool(rows) and all(cell is None for cell in rows[0]) and _starts_with_dashes(table))


def _starts_with_dashes(table: pa.Table) -> bool:
    """A rule below the names, or units that do not apply; unless dashes are how the table spells a missing value."""
    texts = [column.slice(0, _SAMPLE) for column in table.columns if is_text(column.type)]
    dashes = [matching(cells, r"^\s*[-\x{2013}]+\s*$").to_numpy() for cells in texts]
    return sum(dashed[0] for dashed in dashes) > 1 and not any(dashed[1:].any() for dashed in dashes)


def _is_heading(row: Row, below: pa.Table) -> bool:
    if any(isinstance(cell, float | int) for cell in row):
        return False
    words = set()
    for cell, column in zip(row, below.columns, strict=True):
        if isinstance(cell, str):
            if cell in as_text(column.slice(0, _SAMPLE)).to_pylist():
                return False
            words |= {cell} if not re.match(r"[<>~]? ?[0-9]", cell) and _holds_numbers(column) else set()
    return len(words) > 1 or any(re.fullmatch(r"[(\[].*[)\]]", word) for word in words)


def _without_ending(table: pa.Table, reading: Reading) -> pa.Table:
    """Cut at the earliest row from which every row is a footnote or a summary of those above."""
    ending: list[Row] = []
    kept, skipped = table.num_rows, []
    for at in range(table.num_rows - 1, max(table.num_rows - _MOST_AT_END, 0), -1):
        ending.insert(0, row := _row(table, at))
        above = table.slice(0, at)
        if _is_footnote(row, above) or _has_label(row, above, _SUMMARY) or _is_computed(row, above):
            kept, skipped = at, list(ending)
        elif _has_label(row, above, _STATISTIC):
            beside_others = len(ending) - len(skipped) > 2 or len(ending) - 1 == len(skipped) > 0
            if beside_others or _holds_numbers(above.column(_first(row))):
                kept, skipped = at, list(ending)
        elif not _may_follow_a_summary(row, above):
            break
    if skipped:
        starts = [row[_first(row)] for row in skipped if any(cell is not None for cell in row)]
        reading.warnings.append(
            f"Skipped {count(len(skipped), 'row')} of summaries or footnotes at the end, starting with "
            f"{listing(f'{cell:g}' if isinstance(cell, float) else cell for cell in starts)}."
        )
    return table.slice(0, kept)


def _first(row: Row) -> int:
    return next((at for at, cell in enumerate(row) if cell is not None), 0)


def _has_label(row: Row, above: pa.Table, pattern: re.Pattern[str]) -> bool:
    """Whether the row starts with such a word, which is no level of its column."""
    word = row[_first(row)]
    if not isinstance(word, str) or not pattern.fullmatch(word):
        return False
    return not pc.any(pc.equal(as_text(above.column(_first(row))), word)).as_py()


def _is_footnote(row: Row, above: pa.Table) -> bool:
    text, filled = row[_first(row)], sum(cell is not None for cell in row)
    if not isinstance(text, str) or filled > max(1, len(row) / 2):
        return False
    column = above.column(_first(row))
    if _holds_numbers(column):
        return bool(_NOTE.match(text) or (filled == 1 and re.search(r"[^\W\d]{3}.* ", text)))
    longest = pc.max(pc.utf8_length(as_text(column.slice(0, _SAMPLE)))).as_py() or len(text)
    lone_sentence = filled == 1 and text.count(" ") > 2 and len(text) > 2 * longest
    return lone_sentence or bool(_NOTE.match(text) and len(text) > longest)


def _may_follow_a_summary(row: Row, above: pa.Table) -> bool:
    """A lone remark, or a row that names no subject. It is skipped only if a summary or a footnote comes before it."""
    filled = sum(cell is not None for cell in row)
    if isinstance(row[_first(row)], str) and (filled == 1 or _holds_numbers(above.column(_first(row)))):
        return True
    return filled == 0 or _lacks_a_key(row, above)


def _lacks_a_key(row: Row, above: pa.Table) -> bool:
    """Whether the row leaves empty the first column, which all the first rows fill."""
    keys = above.column(0)
    return row[0] is None and _is_plain(keys) and not keys.slice(0, above.num_rows // 2).null_count


def _is_computed(row: Row, above: pa.Table) -> bool:
    """Whether the row's numbers are the sums or means of the columns above, and not by chance."""
    if sum(isinstance(cell, str) for cell in row) > 1:
        return False
    evidence = 0.0
    for cell, column in zip(row, above.columns, strict=True):
        if isinstance(cell, float | int):
            values = loose_numbers(column)
            if len(values := values[np.isfinite(values)]) < 5:
                return False
            # The cell may have been rounded to the decimals that it shows.
            rounding = max(0.5 * 10.0 ** -len(f"{cell:.9f}".rstrip("0").partition(".")[2]), 1e-7 * abs(cell)) * 1.001
            if abs(values.sum() - cell) <= rounding:
                evidence += is_a_sum(cell, values)
            elif abs(values.mean() - cell) <= rounding:
                # A subject may have been given the mean for a missing value, but hardly for two and nothing else.
                evidence += 0.5 * (rounding < values.std() / 50 and cell not in values)
            elif cell != len(values):
                return False
    return evidence >= 1


def is_a_sum(value: float, others: np.ndarray) -> bool:
    """Of a value that equals the sum of the others: whether that is too much for chance."""
    return bool(np.count_nonzero(others) >= 5 and abs(value) > 3 * np.abs(others).max())


def _warn_of_subtotals(table: pa.Table, reading: Reading) -> None:
    """Rows called a total or a mean, in a column of numbers, or with a gap in a column that all other rows fill."""
    for position, column in enumerate(table.columns[:3]):
        # A column of numbers is spared the slow search.
        if not is_text(column.type) or not pc.max(pc.binary_length(pc.ascii_ltrim(column, "-.e0123456789"))).as_py():
            continue
        called = matching(column, r"(?i)\b((sub-?)?total|sum|mean|average)\b")
        if not 0 < (number := how_many(called)) < table.num_rows / 2:
            continue
        totals, others = table.filter(called), table.filter(pc.invert(called))
        if _holds_numbers(others.column(position)) or any(
            blank.null_count == number and not full.null_count
            for blank, full in zip(totals.columns[:3], others.columns, strict=False)
            if number > 1 or position == 0
        ):
            reading.warnings.append(
                f"The data seem to have {count(number, 'row')} of totals or means (first: row "
                f"{pc.index(called, True).as_py() + 1:,}), read as subjects. If so, delete them."
            )
            return


def summary_warnings(frame: "pd.DataFrame") -> list[str]:
    """A data frame is analysed as it is, so a summary among its last rows gets only a warning."""
    for labels in (frame.index, *(column for _, column in islice(frame.items(), 1))):
        if labels.dtype.kind in "biuf":
            continue
        for word in labels.take(range(max(len(labels) - 5, 0), len(labels))):
            if isinstance(word, str) and _SUMMARY.fullmatch(word) and (labels == word).sum() == 1:
                return [f"A row near the end is called {word!r}, and was read as a subject. If it is none, delete it."]
    return []
