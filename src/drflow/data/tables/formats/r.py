"""An R data frame saved by saveRDS or save. The file is parsed, and none of it is run."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.conversion import convert_char
from rdata.parser import RObject, RObjectType, parse_file

from drflow.data.study.source import DataSource
from drflow.data.tables.columns import durations, label
from drflow.data.tables.missing_cells import declared_missing
from drflow.data.tables.reading import Reading
from drflow.errors import InputError, listing, suggestion


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    with warnings.catch_warnings():
        # About the file's extension, and about text that cannot be decoded, which is found again below.
        warnings.simplefilter("ignore", UserWarning)
        parsed = parse_file(path)
        frame = _data_frame(_Object(parsed.object, source.encoding or "utf-8"), source.sheet, reading)
        columns = list(_columns(frame, "", reading))
    return pa.table([values for _, values in columns], names=[name for name, _ in columns])


@dataclass(frozen=True)
class _Object:
    """Decoded only as far as it is asked for, so that one odd column or attribute harms no other."""

    node: RObject
    encoding: str

    def child(self, node: RObject) -> "_Object":
        return _Object(node.referenced_object or node, self.encoding)

    def pairs(self, node: RObject | None) -> dict[str, "_Object"]:
        by_tag = {}
        while node is not None and node.tag is not None and node.info.type is RObjectType.LIST:
            tag = convert_char(self.child(node.tag).node.value, default_encoding=self.encoding)
            by_tag[str(tag)], node = self.child(node.value[0]), node.value[1]
        return by_tag

    @property
    def attributes(self) -> dict[str, "_Object"]:
        return self.pairs(self.node.attributes)

    @property
    def items(self) -> list["_Object"]:
        return [self.child(node) for node in self.node.value]

    @property
    def values(self) -> pa.Array:
        if self.node.info.type is RObjectType.STR:
            texts = [convert_char(node, default_encoding=self.encoding) for node in self.node.value]
            if any(isinstance(text, bytes) for text in texts):
                raise InputError(f"its text is not {self.encoding}. Set 'encoding' under 'data', as in cp1252")
            return pa.array(texts, pa.string())
        if self.node.info.type not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
            raise InputError("it holds lists or other objects. Give it numbers or text")
        numbers = np.ma.getdata(self.node.value)
        if "integer64" in self.listed("class"):
            # The package bit64 keeps whole numbers in the bits of doubles.
            numbers = numbers.astype(np.float64).view(np.int64)
            return pa.array(numbers, mask=numbers == np.iinfo(np.int64).min)
        return pa.array(numbers, mask=np.ma.getmaskarray(self.node.value) | np.isnan(numbers))

    def listed(self, attribute: str) -> list[Any]:
        vector = self.attributes.get(attribute)
        return [] if vector is None or vector.node.value is None else vector.values.to_pylist()


def _data_frame(content: _Object, wanted: str | None, reading: Reading) -> _Object:
    if "data.frame" in content.listed("class"):
        return content
    frames = {name: item for name, item in content.pairs(content.node).items() if "data.frame" in item.listed("class")}
    if not frames:
        raise InputError("it does not hold a data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    if wanted is None and len(frames) > 1:
        raise InputError(f"there are several data frames: {listing(frames, 12)}. Choose one with 'sheet' under 'data'.")
    if (name := wanted or next(iter(frames))) not in frames:
        raise InputError(f"there is no data frame {name!r}. {suggestion(name, frames)}")
    reading.decisions.append(f"The data frame is {name!r}.")
    return frames[name]


def _columns(frame: _Object, prefix: str, reading: Reading) -> Iterator[tuple[str, pa.Array]]:
    """A matrix or a data frame in a column is spread out, under the names that write.csv gives."""
    for suffix, column in zip(frame.listed("names"), frame.items, strict=True):
        name = f"{prefix}{suffix or ''}"
        with reading.column(name):
            if "data.frame" in column.listed("class"):
                parts = list(_columns(column, f"{name}.", reading))
            else:
                parts = _spread(name, column, _vector(name, column, reading))
            if len(parts) > 1:
                reading.problems[name] = (
                    f"the column {name!r} holds several. Name one of {listing(part for part, _ in parts)}."
                )
            yield from parts


def _spread(name: str, column: _Object, values: pa.Array) -> list[tuple[str, pa.Array]]:
    rows = (column.listed("dim") or [len(values)])[0]
    if len(values) == rows:
        return [(name, values)]
    suffixes = range(1, len(values) // rows + 1)
    if "dimnames" in column.attributes and len(column.listed("dim")) == 2:
        names = column.attributes["dimnames"].items[1]
        suffixes = suffixes if names.node.value is None else names.values.to_pylist()
    return [(f"{name}.{suffix}", values.slice(at * rows, rows)) for at, suffix in enumerate(suffixes)]


def _dates(days: np.ndarray) -> pa.Array:
    """In microseconds: pandas 2 counts nanoseconds, which end in 2262. R's infinite dates are missing."""
    known = np.abs(days) < 1e8
    seconds = np.rint(np.where(known, days, 0) * 86_400.0).astype(np.int64)
    return pa.array(seconds * 1_000_000, pa.timestamp("us"), mask=~known)


def _vector(name: str, column: _Object, reading: Reading) -> pa.Array:
    classes, values = column.listed("class"), _labelled(name, column, reading)
    if "factor" in classes:
        # addNA() makes a level of what is missing.
        levels = column.listed("levels")
        texts = np.array([None, *levels], dtype=object)[values.fill_null(0).to_numpy()]
        known = list(dict.fromkeys(level for level in levels if level is not None))
        return pa.array(pd.Categorical(texts, known, ordered="ordered" in classes))
    if "Date" in classes:
        return _dates(values.to_numpy(zero_copy_only=False))
    if "hms" in classes:
        return pa.array(durations(values.to_numpy(zero_copy_only=False)))
    if "difftime" in classes:
        reading.units[name] = column.listed("units")[0]
    return values


def _labelled(name: str, column: _Object, reading: Reading) -> pa.Array:
    """What the packages haven and Hmisc keep of a column that came from SPSS, Stata or SAS."""
    values = column.values
    if text := column.listed("label"):
        reading.labels[name] = str(text[0])
    if codes := column.listed("labels"):
        pairs = zip(codes, column.attributes["labels"].listed("names"), strict=False)
        reading.value_labels[name] = {label(code): str(text) for code, text in pairs if code is not None}
    if not {"na_values", "na_range"} & set(column.attributes):
        return values
    series, ranges = values.to_pandas(), filter(None, [column.listed("na_range")])
    return pa.array(series.mask(declared_missing(name, series, column.listed("na_values"), ranges, reading)))
