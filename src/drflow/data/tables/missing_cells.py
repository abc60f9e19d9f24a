"""The cells that are missing: those that the study declares so, the usual spellings, and a spreadsheet's errors."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drflow.data.study.source import DataSource
from drflow.data.tables.arrays import as_text, how_many, is_numeric, is_text, without
from drflow.data.tables.reading import Reading
from drflow.errors import count, listing

if TYPE_CHECKING:
    import pandas as pd

# Missing in any column; and, whatever their case, in a column of numbers. `None` can be a real category.
USUALLY_MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "#NULL!", ".")
MISSING_NUMBERS = (
    "(?i)^(na|n/a|n\\.a\\.|#n/a|#nv|<na>|nan|null|#null!|\\\\n|none|missing|\\.[a-z_]?|-+|\u2013|\u2014|\\?)$"
)
# Not #NULL!, which is how SPSS exports a missing value.
ERRORS = r"^(#(N/A|NV|DIV/0!|NAME\?|(VALUE|REF|NUM|SPILL|CALC|WERT|BEZUG|ZAHL|VALEUR|VALOR)!)|Err:\d{3})$"


def without_declared(name: str, column: pa.ChunkedArray, source: DataSource, reading: Reading) -> pa.ChunkedArray:
    """`missing_values`. Among numbers -99 also matches -99.0, as it does in the text of a column that it names."""
    if not (codes := source.missing_in(name)):
        return column
    numbers = np.array([float(code) for code in codes if _is_number(code)])
    if is_numeric(column.type):
        # In single precision, which is Stata's default, 999.9 is 999.900024.
        single = numbers[numbers % 1 != 0].astype(np.float32)
        gaps = pa.chunked_array([np.isin(column.to_numpy(), [*numbers, *single])])
    elif is_text(column.type) or pa.types.is_dictionary(column.type) or pa.types.is_date(column.type):
        texts = pc.utf8_trim_whitespace(as_text(column))
        if isinstance(source.missing_values, dict) and name in source.missing_values:
            levels = texts.unique().drop_null().to_pylist()
            codes += [text for text in levels if _is_number(text) and float(text) in numbers]
        gaps = pc.is_in(texts, pa.array(codes))
    else:
        return column
    if not (number := how_many(gaps)):
        return column
    reading.decisions.append(f"{name}: {count(number, 'cell')} in 'missing_values', read as missing.")
    return without(column, gaps)


def declared_missing(
    name: str, values: "pd.Series", codes: list[Any], ranges: Iterable[Sequence[Any]], reading: Reading
) -> "pd.Series":
    """Which values the file itself declares missing, as those of SPSS can."""
    declared = values.isin(codes)
    for low, high in ranges:
        declared |= values.between(low, high)
    if declared.any():
        reading.decisions.append(f"{name}: {count(declared.sum(), 'value')} declared missing in the file.")
    return declared


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?", text))


def without_errors(name: str, cells: pa.ChunkedArray, reading: Reading) -> pa.ChunkedArray:
    if not pc.any(pc.or_(pc.starts_with(cells, "#"), pc.starts_with(cells, "Err:"))).as_py():
        return cells
    failed = pc.match_substring_regex(cells, ERRORS)
    if not (number := how_many(failed)):
        return cells
    reading.warn(
        name,
        f"{name!r} has a spreadsheet's error, {listing(cells.filter(failed).unique().to_pylist())}, in "
        f"{count(number, 'row')} (first: {pc.index(failed, True).as_py() + 1:,}), read as missing. Mend the formula; "
        "or, if the values are missing, add the error to 'missing_values' under 'data'.",
    )
    return without(cells, failed)


def usual_spellings(name: str, levels: list[str], source: DataSource, reading: Reading, *, factor: bool) -> list[str]:
    """The levels, such as NA, to read as missing. A file's own category, or one list of codes, keeps them in doubt."""
    if source.missing_in(name) == []:
        return []
    meant = source.categories.get(name) or []
    usual = [level for level in levels if level in USUALLY_MISSING and level not in meant]
    if not (usual and (factor or isinstance(source.missing_values, list))):
        return usual
    reading.warn(
        name,
        f"In {name!r}, {listing(usual)} was read as a level. If it means missing, add it to 'missing_values' under "
        f"'data'. If it is a level, list the column's levels in 'categorical'.",
    )
    return []
