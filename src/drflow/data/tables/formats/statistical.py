"""Stata, SPSS and SAS. Labelled values stay numbers, as in those programs, and their labels go to the report."""

import contextlib
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from drflow.data.study.source import DataSource
from drflow.data.tables.columns import durations, label
from drflow.data.tables.missing_cells import declared_missing
from drflow.data.tables.reading import GUESSED_ENCODING, Reading
from drflow.errors import InputError

# Display formats, which are all that tells a number from a duration or a date.
_DURATION = re.compile(r"([DM]?TIME|TIMEAMPM|HHMM|MMSS|HOUR|TOD|[BE]8601TM|IS8601TM)[\d.]*|%t[cC]H[HM:Ss.]*")
_PLAIN = re.compile(r"(A|F|N|BEST|COMMA|\$\w*)?[\d.]*|%-?[\d.,]*[efgs]c?")
_NOT_NUMBERS = ("string", "date", "time", "datetime")


def read(path: Path, source: DataSource, reading: Reading) -> pa.Table:
    kind = {".zsav": "sav", ".xpt": "xport"}.get(path.suffix.lower(), path.suffix.lower()[1:])
    options = {} if kind == "xport" else {"user_missing": True}
    if kind == "sav":
        _try_header(path, source.encoding)
    load = partial(getattr(pyreadstat, f"read_{kind}"), str(path), encoding=source.encoding, **options)
    try:
        frame, meta = load(disable_datetime_conversion=True)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and "encoding" not in str(error):
            raise
        if source.encoding is not None:
            raise InputError(f"the text is not {source.encoding}. Set 'encoding' under 'data', as in cp1250.") from None
        table = read(path, source.model_copy(update={"encoding": "cp1252"}), reading)
        reading.decisions.append(f"The encoding is cp1252.{GUESSED_ENCODING}")
        return table
    formats = {name: meta.original_variable_types.get(name) or "" for name in frame}
    dated = [name for name, shown in formats.items() if not (_PLAIN.fullmatch(shown) or _DURATION.fullmatch(shown))]
    dates, columns = _dates(load, dated), {}
    for name in frame:
        with reading.column(name):
            ranges = [(bounds["lo"], bounds["hi"]) for bounds in (meta.missing_ranges or {}).get(name, [])]
            codes = (meta.missing_user_values or {}).get(name, [])
            declared = declared_missing(name, frame[name], codes, ranges, reading)
            if name in dated and name not in dates:
                raise InputError("it has a date outside the calendar. Correct it")
            values = dates.get(name, frame[name]).mask(declared)
            if values.dtype == object and pd.api.types.infer_dtype(values) not in _NOT_NUMBERS:
                values = pd.to_numeric(values)
            if _DURATION.fullmatch(formats[name]):
                values = durations(values.to_numpy(float) / (1000 if kind == "dta" else 1))
            columns[name] = pa.array(values, from_pandas=True)
    reading.labels = {name: text for name, text in meta.column_names_to_labels.items() if text}
    for name, texts in meta.variable_value_labels.items():
        reading.value_labels[name] = {label(value): str(text) for value, text in texts.items()}
    return pa.table(columns)


def _try_header(path: Path, encoding: str | None) -> None:
    """Some damage to an SPSS header crashes the reader, and would take the command or the notebook with it."""
    options = {"encoding": encoding, "user_missing": True, "metadataonly": True, "output_format": "dict"}
    command = [sys.executable, "-P", "-c", f"import pyreadstat; pyreadstat.read_sav({str(path)!a}, **{options!a})"]
    with contextlib.suppress(OSError):
        # An ordinary error gives 1, and is met again in the real reading.
        if subprocess.run(command, capture_output=True, check=False).returncode not in (0, 1):
            raise ValueError("its header is damaged")


def _dates(load: Callable[..., Any], names: list[str]) -> dict[str, pd.Series]:
    """Those of the columns that can be converted."""
    try:
        return dict(load(usecols=names)[0].items()) if names else {}
    except (OverflowError, ValueError):
        half = len(names) // 2
        return _dates(load, names[:half]) | _dates(load, names[half:]) if half else {}
