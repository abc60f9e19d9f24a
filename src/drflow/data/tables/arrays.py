"""Questions about a column of an Arrow table."""

import pyarrow as pa
import pyarrow.compute as pc


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.cast(cells, pa.string())


def how_many(flags: pa.ChunkedArray) -> int:
    return pc.sum(flags).as_py() or 0


def matching(cells: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    """False for a missing cell."""
    return pc.fill_null(pc.match_substring_regex(cells, pattern), False)


def without(cells: pa.ChunkedArray, unwanted: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(unwanted, pa.scalar(None, cells.type), cells)
