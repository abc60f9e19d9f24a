"""Named tables that become DataFrames only when they are read, which in a small analysis saves much of the time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from drflow.inference.cells import TEXT


@dataclass(frozen=True)
class ResultTable:
    """A table that has its columns even without rows, and `visit` only where there are visits."""

    rows: list[dict[str, Any]]
    columns: list[str]
    text: Sequence[str] = ()  # the columns that are text even if all their cells are empty

    def frame(self) -> pd.DataFrame:
        visits = ["visit"] if any(row.get("visit") is not None for row in self.rows) else []
        table = pd.DataFrame(self.rows, columns=[*visits, *self.columns])
        # pandas 2 leaves text as objects, among which an empty cell may be None.
        text = [*self.text, *(name for name in table if _is_text_as_objects(table[name]))]
        return table.astype(dict.fromkeys(text, TEXT)) if text else table


def _is_text_as_objects(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column) == "string"


@dataclass(frozen=True, eq=False)
class Tables(Mapping[str, pd.DataFrame]):
    pieces: dict[str, list[Any]] = field(default_factory=dict)  # each a Tidy or a DataFrame

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Tables":
        return tables if isinstance(tables, Tables) else cls({name: [table] for name, table in tables.items()})

    def __add__(self, other: "Tables") -> "Tables":
        """Tables of the same name are stacked."""
        return Tables({name: self.pieces.get(name, []) + other.pieces.get(name, []) for name in (*self, *other)})

    def __getitem__(self, name: str) -> pd.DataFrame:
        frames = [piece.frame() if isinstance(piece, ResultTable) else piece for piece in self.pieces[name]]
        if len(frames) > 1:
            frames = [pd.concat([piece for piece in frames if len(piece)] or frames[-1:], ignore_index=True)]
        self.pieces[name] = frames
        return frames[0]

    def __contains__(self, name: object) -> bool:
        return name in self.pieces

    def __iter__(self) -> Iterator[str]:
        return iter(self.pieces)

    def __len__(self) -> int:
        return len(self.pieces)
