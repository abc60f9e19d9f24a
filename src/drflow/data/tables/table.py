"""A table whose columns are loaded, typed and screened when first used."""

import json
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from drflow.data.study.schema import Learnable, Study
from drflow.data.tables.chronology import chronological
from drflow.data.tables.columns import EXACT_INTEGERS, Column, as_category, is_duration, natural_key, pick, typed
from drflow.data.tables.extra_rows import summary_warnings
from drflow.data.tables.missing_codes import missing_code_notes
from drflow.data.tables.reading import ATTRIBUTE, Reading
from drflow.data.tables.screening import (
    duration_note,
    level_numbers,
    missing_level_notes,
    screened_levels,
    screened_text,
    sum_notes,
)
from drflow.data.tables.spellings import KEEP, SPELL_ALIKE, identifier_notes, one_spelling
from drflow.errors import InputError, listing, suggestion
from drflow.inference.solvers.columns import held_once
from drflow.inference.solvers.tall import is_large
from drflow.results.notes import CAUTION, Note


@dataclass
class Table:
    names: Sequence[str]
    size: int
    load: Callable[[int], pd.Series]
    reading: Reading
    # Columns whose values only name things, so that any text will do; and the one of them that must be in order.
    identifiers: Sequence[str | None] = ()
    time: str | None = None
    # Columns that are derived or imputed. They stand in for any of the same name, and need no screening.
    computed: Mapping[str, Callable[[], Column]] = field(default_factory=dict)
    before_imputation: Mapping[str, Column] = field(default_factory=dict)
    # Columns that are known to hold numbers without being read.
    numeric: Collection[str] = ()
    _times_are_in_order: bool = False
    _columns: dict[str, Column] = field(default_factory=dict)
    _notes: dict[str, list[Note]] = field(default_factory=dict)
    # Columns of numbers are searched for codes only when the notes are wanted, which most stages never do.
    _unsearched: list[str] = field(default_factory=list)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, study: Study | None = None) -> "Table":
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The data must be a pandas DataFrame, not {type(frame).__name__}. Try read_table().")
        reading = Reading(**frame.attrs.get(ATTRIBUTE) or {"warnings": summary_warnings(frame)})
        indexes = [name for name in frame.index.names if name is not None and name not in frame.columns]
        names = [unicodedata.normalize("NFC", str(name)).strip() for name in (*frame.columns, *indexes)]
        numbered = frame.copy(deep=False)
        numbered.columns = pd.RangeIndex(frame.shape[1])

        def load(position: int) -> pd.Series:
            if position < frame.shape[1]:
                return numbered[position]
            return pd.Series(frame.index.get_level_values(indexes[position - frame.shape[1]]))

        return cls(names, len(frame), load, reading, *_roles(study))

    @classmethod
    def of_parquet(cls, path: Path, study: Study) -> "Table":
        import pyarrow.parquet as pq

        from drflow.data.tables.arrays import is_numeric

        file = pq.ParquetFile(path)
        names, reading = file.schema_arrow.names, Reading(**json.loads(file.schema_arrow.metadata[ATTRIBUTE.encode()]))

        def load(position: int) -> pd.Series:
            return file.read([names[position]]).column(names[position]).to_pandas()

        numeric = {column.name for column in file.schema_arrow if is_numeric(column.type)}
        return cls(names, file.metadata.num_rows, load, reading, *_roles(study), numeric=numeric)

    def with_columns(self, columns: Mapping[str, Callable[[], Column]]) -> "Table":
        new = [name for name in columns if name not in self.names]

        def load(position: int) -> pd.Series:
            added = position - len(self.names)
            return self.load(position) if added < 0 else pd.Series(columns[new[added]]())

        return replace(self, names=[*self.names, *new], load=load, computed={**self.computed, **columns})

    def take(self, rows: np.ndarray) -> "Table":
        """Some rows of a table that has no computed columns."""
        some = replace(self, size=len(rows), load=lambda position: self.load(position).iloc[rows])
        return replace(some, _columns={}, _notes={}, _unsearched=[])

    def at_rows(self, rows: np.ndarray) -> "Table":
        """Each column is screened whole, but only these rows of it are kept."""

        def column(name: str) -> Column:
            return pick(replace(self, _columns=dict(self._columns), _notes={}, _unsearched=[])[name], rows)

        return replace(self.take(rows), computed={name: cache(partial(column, name)) for name in self.names})

    @property
    def notes(self) -> list[Note]:
        """About the file, and about the columns used so far."""
        while self._unsearched:
            name = self._unsearched.pop()
            self._notes[name] += self._number_notes(name, np.asarray(self._columns[name]))
        of_columns = [note for name in sorted(self._notes) for note in self._notes[name]]
        concerned = self.reading.warned_columns
        warnings = [text for text in self.reading.warnings if text not in concerned or concerned[text] in self._notes]
        return [*(Note(text, CAUTION) for text in warnings), *of_columns]

    def remark(self, name: str, note: Note) -> None:
        self._notes.setdefault(name, []).append(note)

    @property
    def used(self) -> list[str]:
        return list(self._columns)

    def label_of(self, name: str, level: str) -> str | None:
        """What the file calls a value of a column."""
        return self.reading.value_labels.get(name, {}).get(level)

    def level_called(self, name: str, text: str | None) -> str | None:
        """A level that a study gives by its value, or by the file's label for it."""
        labels = self.reading.value_labels.get(name, {})
        return text if text in labels else next((level for level, label in labels.items() if label == text), text)

    def in_time_order(self, times: Column) -> pd.Categorical:
        """Some values of the column `time`. Only their own labels need an order, and not those that were excluded."""
        visits = as_category(times)
        if isinstance(times, np.ndarray) or self._times_are_in_order:
            return visits
        return visits.reorder_categories(chronological(str(self.time), list(visits.categories)))

    def require(self, name: str) -> None:
        if name not in self.names:
            unknown = f"the data have no column {name!r}. {suggestion(name, self.names)}"
            raise InputError(self.reading.problems.get(name, unknown))
        if self.names.count(name) > 1:
            raise InputError(f"the data have {self.names.count(name)} columns called {name!r}. Rename all but one.")

    def __getitem__(self, name: str) -> Column:
        if name in self.computed:
            return self.computed[name]()
        if name not in self._columns:
            self.require(name)
            column = self._screened(name, self.load(self.names.index(name)))
            shared = isinstance(column, np.ndarray) and is_large(self.size * len(self.names))
            self._columns[name] = held_once(column) if shared else column
        return self._columns[name]

    def _screened(self, name: str, series: pd.Series) -> Column:
        try:
            column = typed(series)
        except TypeError:
            raise InputError(f"the column {name!r} holds lists or other objects. Give it numbers or text.") from None
        notes = self._notes.setdefault(name, [])
        if unit := "days" if is_duration(series) else self.reading.units.get(name):
            notes.append(duration_note(name, unit))
        if isinstance(column, np.ndarray):
            if name not in self.identifiers:
                self._unsearched.append(name)
            elif name != self.time:
                self._require_distinct(name, column, notes)
            return column
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        if name == self.time:
            column = column if declared else one_spelling(name, column, notes)
            # Alphabetical order is what pandas and R give a category when nobody chose one.
            levels = list(column.categories)
            self._times_are_in_order = declared and (
                series.cat.ordered
                or levels not in [sorted(levels, key=key) for key in (str, str.casefold, natural_key)]
            )
            return column
        if name in self.identifiers:
            notes += [] if declared else identifier_notes(name, column.categories)
            return column
        return self._screened_category(name, column, notes, declared=declared)

    def _screened_category(self, name: str, category: pd.Categorical, notes: list[Note], *, declared: bool) -> Column:
        column: Column = category
        if not declared:
            if name in self.reading.problems:
                raise InputError(self.reading.problems[name])
            column = screened_text(name, category, notes)
        elif name in (self.reading.factors or []):
            column = screened_levels(name, category, notes, factor=True)
        elif self.reading.factors is not None:
            return category
        if isinstance(column, np.ndarray):
            return self._from_text(name, category, column, notes)
        if self.reading.factors is None and not declared:
            notes += missing_level_notes(name, column.categories)
        # An outcome's levels are taken as numbers.
        if not np.isnan(numbers := level_numbers(column.categories)).any():
            notes += self._number_notes(name, np.append(numbers, np.nan)[column.codes])
        return column

    def _from_text(self, name: str, texts: pd.Categorical, numbers: np.ndarray, notes: list[Note]) -> np.ndarray:
        notes += self._number_notes(name, numbers)
        spelt = pd.Series(numbers, texts)[~np.isnan(numbers) & ~pd.Index(texts).duplicated()]
        if len(merged := spelt[spelt.duplicated(keep=False)].sort_values(kind="stable")):
            text = f"{name!r} was read as numbers, so that {listing(merged.index[:2])} are the same."
            notes.append(Note(f"{text} If they are codes, {KEEP}.", CAUTION))
        return numbers

    def _number_notes(self, name: str, values: np.ndarray) -> list[Note]:
        return missing_code_notes(name, values, self.reading.value_labels.get(name, {})) + sum_notes(name, values)

    def _require_distinct(self, name: str, identifiers: np.ndarray, notes: list[Note]) -> None:
        if name in self.reading.merged:
            pair = listing(self.reading.merged[name])
            raise InputError(f"the column {name!r} has {pair}, which are one number. {SPELL_ALIKE}")
        if (np.abs(identifiers) >= EXACT_INTEGERS).any():
            text = f"The numbers in {name!r} are too long to be stored exactly, so some may have become one."
            notes.append(Note(f"{text} Export the column again as text.", CAUTION))


def _roles(study: Study | None) -> tuple[list[str | None], str | None]:
    if study is None:
        return [], None
    roles, folds = study.roles(), str(study.folds) if isinstance(study, Learnable) else None
    return [roles.id, roles.time, study.cluster, study.strata, study.counts, study.imputed, folds], roles.time
