"""The checks that a referee asks for, as tidy tables and notes."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from drflow.notes import Note


@dataclass(frozen=True)
class Diagnostics:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        """Tables of the same name are stacked."""
        tables = self.tables | other.tables
        for name in self.tables.keys() & other.tables.keys():
            filled = [own[name] for own in (self.tables, other.tables) if len(own[name])]
            tables[name] = pd.concat(filled or [tables[name]], ignore_index=True)
        return Diagnostics(tables, self.notes + other.notes)


def tidy(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    """A table that has its columns even without rows; `visit` only where there are visits."""
    visits = ["visit"] if any(row.get("visit") is not None for row in rows) else []
    return pd.DataFrame(rows, columns=[*visits, *columns])
