"""Storing the library's dataclasses as Parquet: row groups for each array, and then for the rest as JSON.

Readers limit the size of a footer, so it holds none of the content.
Unlike a pickle, a stored file can build only drflow's own dataclasses, and cannot run code.
"""

import dataclasses
import importlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from drflow.inference.cells import TEXT
from drflow.results.tables import ResultTable
from drflow.runs.stages.store import FORMAT

# The most values, or bytes of JSON, in a row group.
_GROUP = 1 << 20
# A longer column of numbers is stored as an array.
_SHORT = 1000
_SCHEMA = pa.schema([pa.field("value", pa.float64(), nullable=False), pa.field("json", pa.binary())])


def save(content: Any, path: Path, estimators: Sequence[str] = ()) -> None:
    """The footer names the `estimators` whose results the file holds, for planning to read."""
    encoder = _Encoder()
    tree = json.dumps(encoder.encode(content)).encode()
    with pq.ParquetWriter(path, _SCHEMA, compression="none", use_dictionary=False, write_statistics=False) as writer:
        for array in encoder.arrays:
            values = np.ravel(array, order="F").astype(float, copy=False)
            for start in range(0, len(values), _GROUP):
                piece = values[start : start + _GROUP]
                writer.write_table(pa.table([piece, pa.nulls(len(piece), pa.binary())], schema=_SCHEMA), _GROUP)
        starts = range(0, len(tree), _GROUP)
        for start in starts:
            writer.write_table(pa.table([[0.0], [tree[start : start + _GROUP]]], schema=_SCHEMA))
        footer = {"format": FORMAT, "json_groups": len(starts), "estimators": list(estimators)}
        writer.add_key_value_metadata({"drflow": json.dumps(footer)})


def load(path: Path) -> Any:
    file = pq.ParquetFile(path)
    footer = json.loads(file.metadata.metadata[b"drflow"])
    groups = range(file.num_row_groups - footer["json_groups"], file.num_row_groups)
    return _Decoder(file).decode(json.loads(b"".join(file.read_row_groups(groups, ["json"]).column(0).to_pylist())))


def _cells(column: pd.Series) -> Any:
    """Arrays are stored as doubles, which hold whole numbers exactly only up to 2 ** 53."""
    if len(column) > _SHORT and isinstance(column.dtype, np.dtype):
        kind = column.dtype.kind
        if kind in "fb" or (kind in "iu" and column.between(-(2**53), 2**53).all()):
            return column.to_numpy()
    return column.tolist()


def _column(cells: Any, kind: str) -> pd.Series:
    return pd.Series(cells, dtype=TEXT if kind == "str" else kind)


class _Encoder:
    """An object that appears twice is stored once, and is one object again when loaded."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.seen: dict[int, tuple[int, Any]] = {}

    def encode(self, item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, list):
            return [self.encode(child) for child in item]
        if isinstance(item, tuple):
            return {"tuple": self.encode(list(item))}
        if isinstance(item, dict):
            return {"dict": [self.encode([key, value]) for key, value in item.items()]}
        if isinstance(item, ResultTable):
            item = item.frame()
        if isinstance(item, pd.DataFrame):
            return {"frame": [[name, str(item[name].dtype), self.encode(_cells(item[name]))] for name in item]}
        if id(item) in self.seen:
            return {"same": self.seen[id(item)][0]}
        number = len(self.seen)
        self.seen[id(item)] = number, item
        if isinstance(item, np.ndarray):
            self.arrays.append(item)
            return {"array": item.shape, "dtype": item.dtype.name, "number": number}
        fields = {field.name: self.encode(getattr(item, field.name)) for field in dataclasses.fields(item)}
        return {"class": [type(item).__module__, type(item).__name__], "fields": fields, "number": number}


class _Decoder:
    def __init__(self, file: pq.ParquetFile) -> None:
        self.groups = (
            file.read_row_group(group, ["value"]).column(0).to_numpy() for group in range(file.num_row_groups)
        )
        self.seen: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(child) for child in node]
            case {"tuple": items}:
                return tuple(self.decode(items))
            case {"dict": pairs}:
                return dict(self.decode(pairs))
            case {"frame": columns}:
                return pd.DataFrame({name: _column(self.decode(cells), kind) for name, kind, cells in columns})
            case {"same": number}:
                return self.seen[number]
            case {"array": shape, "dtype": kind, "number": number}:
                values = np.empty(int(np.prod(shape)), dtype=kind)
                for start in range(0, len(values), _GROUP):
                    values[start : start + _GROUP] = next(self.groups)
                return self.seen.setdefault(number, values.reshape(shape, order="F"))
            case {"class": [module, name], "fields": fields, "number": number}:
                kind = getattr(importlib.import_module(module), name) if module.startswith("drflow.") else None
                if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
                    raise ValueError(f"{module}.{name} is not one of drflow's records")
                return self.seen.setdefault(number, kind(**{key: self.decode(child) for key, child in fields.items()}))
        return node
