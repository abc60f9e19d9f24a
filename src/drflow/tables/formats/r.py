"""An R data frame saved by saveRDS. The file is parsed, and none of it is run."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import rdata

from drflow.errors import InputError, count
from drflow.study.source import DataSource
from drflow.tables.columns import label
from drflow.tables.reading import Reading


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    attributes: dict[int, Any] = {}

    def labelled(values: Any, attrs: Any) -> Any:
        attributes[id(values)] = attrs
        return values

    def frame(columns: Any, attrs: Any) -> Any:
        own = {
            str(name): _labelled(str(name), values, attributes.get(id(values)), reading)
            for name, values in columns.items()
        }
        return rdata.conversion.dataframe_constructor(own, attrs)

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": frame,
        "haven_labelled": labelled,
        "labelled": labelled,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").to_numpy(),
    }
    with warnings.catch_warnings():
        # About classes such as tibbles, for which the plain data frame underneath will do.
        warnings.simplefilter("ignore", UserWarning)
        found = rdata.read_rds(path, constructor_dict=classes, default_encoding=source.encoding or "utf-8")
    if not isinstance(found, pd.DataFrame):
        raise InputError("it does not hold a data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    return pa.Table.from_pandas(found, preserve_index=False)


def _labelled(name: str, values: Any, attrs: Any, reading: Reading) -> Any:
    """What the package haven keeps of a column that came from SPSS or Stata."""
    if attrs is None:
        return values
    if "label" in attrs:
        reading.labels[name] = str(attrs["label"][0])
    if hasattr(codes := attrs.get("labels"), "coords"):
        reading.value_labels[name] = {
            label(code): str(text) for code, text in zip(codes.values, codes[codes.dims[0]].values, strict=True)
        }
    declared = np.isin(values, attrs.get("na_values", []))
    if "na_range" in attrs:
        declared |= (values >= attrs["na_range"][0]) & (values <= attrs["na_range"][1])
    if not declared.any():
        return values
    reading.decisions.append(f"{name}: {count(declared.sum(), 'value')} declared missing in the file.")
    return pd.Series(values).mask(declared).to_numpy()
