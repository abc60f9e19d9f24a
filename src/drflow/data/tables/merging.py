"""Different spellings that become one number, as the identifiers 1.1 and 1.10 do."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def merged_spellings(cells: pa.ChunkedArray, numbers: pa.ChunkedArray) -> tuple[list[str], int]:
    """Two cells that differ, though not as 5 and 5.0 do, and are one number; and how many spellings there are."""
    pairs = pa.table({"text": cells, "number": numbers}).drop_null()
    if not pairs.num_rows or _spelt_one_way(pairs["text"], pairs["number"].to_numpy()):
        return [], 0
    pairs = _distinct(pairs)
    digits = pc.replace_substring_regex(pc.utf8_trim_whitespace(pairs["text"]), r"[.,]0*$", "")
    pairs = _distinct(pa.table({"text": digits, "number": pairs["number"]})).sort_by("number")
    values = pairs["number"].to_numpy()
    repeated = np.flatnonzero(values[1:] == values[:-1])
    return pairs["text"].slice(repeated[0], 2).to_pylist() if len(repeated) else [], len(pairs)


def _distinct(table: pa.Table) -> pa.Table:
    return table.group_by(table.column_names, use_threads=False).aggregate([])


def _spelt_one_way(cells: pa.ChunkedArray, values: np.ndarray) -> bool:
    """Spares most columns the comparison of texts, which is ten times slower than a sort of numbers."""
    bits = values.view(np.uint64)
    distinct = _count_distinct(bits)
    if distinct == len(bits):
        return True
    endings = np.concatenate([_endings(chunk) for chunk in cells.chunks if len(chunk)])
    return distinct == _count_distinct(bits + endings * _ODD_MULTIPLIER)


def _count_distinct(values: np.ndarray) -> int:
    ordered = np.sort(values)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def _endings(cells: pa.Array) -> np.ndarray:
    """Each cell's length and last eight bytes as one integer, which tells the spellings of a number apart."""
    array = pc.cast(cells, pa.string())
    _, offsets, content = array.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
    lengths = np.diff(bounds).astype(np.uint64)
    before_each_byte = np.ndarray(content.size + 1, "<u8", bytes(8) + content, strides=(1,))
    # The shift removes what belongs to the cell before.
    return (before_each_byte[bounds[1:]] >> 8 * (8 - np.minimum(lengths, 8))) + (lengths << 56)
