"""A table whose columns are loaded, typed and screened when first used."""

import json
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from drflow.errors import InputError, suggestion
from drflow.notes import CAUTION, Note
from drflow.tables.chronology import chronological
from drflow.tables.columns import Column, natural_key, typed
from drflow.tables.reading import ATTRIBUTE, Reading
from drflow.tables.screening import missing_code_notes, screened_text


@dataclass
class Table:
    names: Sequence[str]
    size: int
    load: Callable[[int], pd.Series]
    reading: Reading
    # Columns whose values only name things, so that any text will do; and the one of them that must be in order.
    identifiers: Sequence[str | None] = ()
    time: str | None = None
    _columns: dict[str, Column] = field(default_factory=dict)
    _notes: dict[str, list[Note]] = field(default_factory=dict)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, study: object = None) -> "Table":
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The data must be a pandas DataFrame, not {type(frame).__name__}. Try read_table().")
        names = [unicodedata.normalize("NFC", str(name)).strip() for name in frame.columns]
        return cls(
            names, len(frame), lambda at: frame.iloc[:, at], Reading(**frame.attrs.get(ATTRIBUTE, {})), *_roles(study)
        )

    @classmethod
    def of_parquet(cls, path: Path, study: object) -> "Table":
        import pyarrow.parquet as pq

        file = pq.ParquetFile(path)
        names, reading = file.schema_arrow.names, Reading(**json.loads(file.schema_arrow.metadata[ATTRIBUTE.encode()]))

        def load(position: int) -> pd.Series:
            return file.read([names[position]]).column(names[position]).to_pandas()

        return cls(names, file.metadata.num_rows, load, reading, *_roles(study))

    @property
    def notes(self) -> list[Note]:
        """About the file, and about the columns used so far."""
        own = [note for name in sorted(self._notes) for note in self._notes[name]]
        return [*(Note(text, CAUTION) for text in self.reading.warnings), *own]

    @property
    def used(self) -> list[str]:
        return list(self._columns)

    def label_of(self, name: str, level: str) -> str | None:
        """What the file calls a value of a column."""
        return self.reading.value_labels.get(name, {}).get(level)

    def level_called(self, name: str, text: str | None) -> str | None:
        """A level that a study gives by its value, or by the file's label for it."""
        labels = self.reading.value_labels.get(name, {})
        return text if text in labels else next((level for level, own in labels.items() if own == text), text)

    def require(self, name: str) -> None:
        if name not in self.names:
            raise InputError(f"the data have no column {name!r}. {suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise InputError(f"the data have {self.names.count(name)} columns called {name!r}. Rename all but one.")

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            self._columns[name] = self._screened(name, self.load(self.names.index(name)))
        return self._columns[name]

    def _screened(self, name: str, series: pd.Series) -> Column:
        try:
            column = typed(series)
        except TypeError:
            raise InputError(f"the column {name!r} holds lists or other objects. Give it numbers or text.") from None
        notes = self._notes.setdefault(name, [])
        if isinstance(column, np.ndarray):
            notes += [] if name in self.identifiers else missing_code_notes(name, column)
            return column
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        if name == self.time:
            # Alphabetical order is what pandas and R give a category when nobody chose one.
            levels = list(column.categories)
            chosen = declared and (
                series.cat.ordered
                or levels not in [sorted(levels, key=key) for key in (str, str.casefold, natural_key)]
            )
            column = column.remove_unused_categories()
            return column if chosen else column.reorder_categories(chronological(name, list(column.categories)))
        if declared or name in self.identifiers:
            return column
        if name in self.reading.problems:
            raise InputError(self.reading.problems[name])
        return screened_text(name, column, notes)


def _roles(study: object) -> tuple[list[str | None], str | None]:
    return [getattr(study, key, None) for key in ("id", "cluster", "time", "folds", "counts")], getattr(
        study, "time", None
    )
