"""The two kinds of column: numbers (floats, NaN when missing) and categories (with text labels, in order)."""

import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Column: TypeAlias = np.ndarray | pd.Categorical
EXACT_INTEGERS = 2**53


def label(value: Any) -> str:
    """A level as it is printed. Whole numbers have no decimals, and true and false are 1 and 0."""
    if isinstance(value, numbers.Integral | np.bool_):
        return str(int(value))
    if isinstance(value, numbers.Real):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < EXACT_INTEGERS else repr(number)
    if isinstance(value, pd.Timestamp):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value)).strip()


def natural_key(text: str) -> tuple[Any, ...]:
    """Sorts `week 2` before `week 10`, and numbers by their value."""
    if re.fullmatch(r"[-+]?[0-9]+(\.[0-9]+)?", text):
        return ("", float(text)), text
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text.casefold())
    return tuple(float(part) if index % 2 else part for index, part in enumerate(parts)), text


def is_missing(column: Column) -> np.ndarray:
    return np.isnan(column) if isinstance(column, np.ndarray) else np.asarray(column.isna())


def as_category(column: Column) -> pd.Categorical:
    """The column's levels, without any that no row has."""
    if isinstance(column, pd.Categorical):
        return column.remove_unused_categories()
    codes, values = pd.factorize(column, sort=True)
    return pd.Categorical.from_codes(codes, pd.Index([label(value) for value in values], dtype=object))


def level_sizes(category: pd.Categorical) -> np.ndarray:
    return np.bincount(category.codes[category.codes >= 0], minlength=len(category.categories))


def pick(column: Column, rows: np.ndarray) -> Column:
    """The given rows; row -1 is missing."""
    if isinstance(column, pd.Categorical):
        return column.take(rows, allow_fill=True)
    picked = column[rows]
    picked[rows < 0] = np.nan
    return picked


def is_duration(series: pd.Series) -> bool:
    return series.dtype.kind == "m" or (series.dtype == object and pd.api.types.infer_dtype(series) == "timedelta")


def durations(seconds: np.ndarray) -> pd.TimedeltaIndex:
    return pd.to_timedelta(seconds, unit="s")


def typed(series: pd.Series) -> Column:
    """Any pandas column as numbers or categories. The series is not changed."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _labelled(series.cat.codes.to_numpy(), list(series.cat.categories), sort=False)
    if series.dtype == np.float64:
        return np.ascontiguousarray(series.to_numpy())
    if is_duration(series):
        series = pd.to_timedelta(series) / pd.Timedelta(days=1)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        values = series.to_numpy(dtype=float, na_value=np.nan)
        if kind not in ("integer", "decimal") or not (np.abs(values) >= EXACT_INTEGERS).any():
            return values
    codes, levels = pd.factorize(series)
    return _labelled(codes, list(levels), sort=True)


def _labelled(codes: np.ndarray, levels: list[Any], sort: bool) -> pd.Categorical:
    """Levels that print alike become one, and an empty one is missing."""
    labels = [label(level) for level in levels]
    distinct = list(dict.fromkeys(filter(None, labels)))
    position = {text: index for index, text in enumerate(sorted(distinct, key=natural_key) if sort else distinct)}
    recode = np.array([position.get(text, -1) for text in labels] + [-1])
    return pd.Categorical.from_codes(recode[codes], pd.Index(list(position), dtype=object))


_ABSENCE = (
    r"0|no|n|false|none|never|off|absent|negative|alive|survived|placebo|control|sham|standard( care)?|usual care"
    r"|un(treated|exposed|vaccinated)|(no|not)[ _-].+|non[ _-]?(smoker|user|member|responder).*"
)


def meaning_none(levels: Sequence[str]) -> str | None:
    """The one level that plainly means no treatment, or no event."""
    absent = [level for level in levels if re.fullmatch(_ABSENCE, level.casefold())]
    return absent[0] if len(absent) == 1 else None
