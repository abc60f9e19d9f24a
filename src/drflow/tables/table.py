"""A table whose columns are loaded and typed when first used."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from drflow.errors import InputError, suggestion
from drflow.tables.columns import Column, typed


class Table:
    def __init__(self, names: Sequence[str], size: int, load: Callable[[int], pd.Series]) -> None:
        self.names = list(names)
        self.size = size
        self._load = load
        self._columns: dict[str, Column] = {}

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Table":
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The data must be a pandas DataFrame, not {type(frame).__name__}. Try read_table().")
        return cls([str(name).strip() for name in frame.columns], len(frame), lambda at: frame.iloc[:, at])

    @classmethod
    def of_parquet(cls, path: Path) -> "Table":
        import pyarrow.parquet as pq

        file = pq.ParquetFile(path)
        names = file.schema_arrow.names

        def load(position: int) -> pd.Series:
            return file.read([names[position]]).column(0).to_pandas()

        return cls(names, file.metadata.num_rows, load)

    def require(self, name: str) -> None:
        if name not in self.names:
            raise InputError(f"the data have no column {name!r}. {suggestion(name, self.names)}")
        if self.names.count(name) > 1:
            raise InputError(f"the data have {self.names.count(name)} columns called {name!r}. Rename all but one.")

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            self._columns[name] = typed(self._load(self.names.index(name)))
        return self._columns[name]
