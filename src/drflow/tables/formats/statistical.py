"""Stata, SPSS and SAS. Labelled values stay numbers, as in those programs, and their labels go to the report."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyreadstat

from drflow.errors import count
from drflow.study.source import DataSource
from drflow.tables.columns import label
from drflow.tables.reading import Reading


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    kind = {".zsav": "sav", ".xpt": "xport"}.get(path.suffix.lower(), path.suffix.lower()[1:])
    options = {} if kind == "xport" else {"user_missing": True}
    frame, meta = getattr(pyreadstat, f"read_{kind}")(str(path), encoding=source.encoding, **options)
    for name in frame:
        declared = frame[name].isin((meta.missing_user_values or {}).get(name, []))
        for bounds in (meta.missing_ranges or {}).get(name, []):
            declared |= frame[name].between(bounds["lo"], bounds["hi"])
        if declared.any():
            reading.decisions.append(f"{name}: {count(declared.sum(), 'value')} declared missing in the file.")
            frame[name] = frame[name].mask(declared)
        if frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]) not in (
            "string",
            "date",
            "time",
            "datetime",
        ):
            frame[name] = pd.to_numeric(frame[name])
    reading.labels = {name: text for name, text in meta.column_names_to_labels.items() if text}
    for name, texts in meta.variable_value_labels.items():
        reading.value_labels[name] = {label(value): str(text) for value, text in texts.items()}
    return pa.Table.from_pandas(frame, preserve_index=False)
