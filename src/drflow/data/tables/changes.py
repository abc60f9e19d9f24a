"""How one version of a table differs from the one before."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from drflow.data.tables.arrays import is_numeric
from drflow.errors import count, listing

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Hashed:
    """A stored table's cells as hashes, read a column at a time."""

    file: pq.ParquetFile

    def __getitem__(self, name: str) -> Hashes:
        cells = self.file.read([name]).column(name)
        try:
            # One gap turns a column of whole numbers into floats, which is no change to the other cells.
            numbers = is_numeric(cells.type)
            column = cells.cast(pa.float64() if numbers else pa.large_string(), safe=not numbers).to_pandas()
        except pa.ArrowException:
            column = pd.Series(map(repr, cells.to_pylist()))
        return pd.util.hash_pandas_object(column, index=False).to_numpy()

    def rows(self, names: list[str]) -> Hashes:
        """A sum, so that a column can be taken out of it again."""
        return sum((self.part(name) for name in names), np.zeros(self.file.metadata.num_rows, dtype=np.uint64))

    def part(self, name: str) -> Hashes:
        return pd.util.hash_array(self[name] + np.uint64(zlib.crc32(name.encode())))


def hashed(path: Path) -> Hashed:
    return Hashed(pq.ParquetFile(path))


def described(table: Hashed) -> dict[str, Any]:
    """The number of rows, and a hash of each column that does not depend on their order."""
    columns = {name: f"{table[name].sum():016x}" for name in table.file.schema_arrow.names}
    return {"rows": table.file.metadata.num_rows, "columns": columns}


def between(before: Mapping[str, Any], after: Mapping[str, Any], old: Hashed | None, new: Hashed) -> list[str]:
    """From the two descriptions; and more exactly if the old table itself is at hand."""
    changes, more = [], after["rows"] - before["rows"]
    if more:
        changes.append(f"{count(abs(more), 'row')} {'added' if more > 0 else 'removed'}")
    for word, holder, other in (("added", after, before), ("removed", before, after)):
        if names := [name for name in holder["columns"] if name not in other["columns"]]:
            changes.append(f"columns {word}: {listing(names, 20)}")
    common = [name for name in after["columns"] if name in before["columns"]]
    if old is not None:
        return changes + list(_cells(old, new, common))
    if more:
        return [*changes, "the earlier table has left the store, so its other rows were not compared"]
    altered = [name for name in common if before["columns"][name] != after["columns"][name]]
    return changes + ([f"columns altered: {listing(altered, 20)}"] if altered else [])


def _cells(old: Hashed, new: Hashed, names: list[str]) -> Iterator[str]:
    first, second = old.rows(names), new.rows(names)
    if not (differing := _unmatched(first, second)):
        if len(first) == len(second) and (first != second).any():
            yield "rows reordered"
        return
    cells = {name: int((old[name] != new[name]).sum()) for name in names} if len(first) == len(second) else {}
    if all(cells.values()):
        # The rows may have moved. A column is altered if its values differ, or if more rows match without it.
        for name in names:
            explained = differing - _unmatched(first - old.part(name), second - new.part(name))
            cells[name] = max(explained, _unmatched(old[name], new[name]))
    altered = [f"{name!r} ({count(number, 'cell')})" for name, number in cells.items() if number]
    yield f"columns altered: {', '.join(altered)}" if altered else f"{count(differing, 'row')} altered or replaced"


def _unmatched(first: Hashes, second: Hashes) -> int:
    """How many of the shorter array's values have no partner in the longer."""
    shorter, longer = (pd.Series(hashes).value_counts() for hashes in sorted((first, second), key=len))
    return int(shorter.sub(longer, fill_value=0).clip(lower=0).sum())
