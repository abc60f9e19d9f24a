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
        return Diagnostics(self.tables | other.tables, self.notes + other.notes)


def tidy(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    """A table that has its columns even without rows; `visit` only where there are visits."""
    visits = ["visit"] if any(row.get("visit") is not None for row in rows) else []
    return pd.DataFrame(rows, columns=[*visits, *columns])
