"""The checks that a referee asks for, as tidy tables and notes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from drflow.results.notes import Note
from drflow.results.tables import Tables


@dataclass(frozen=True)
class Diagnostics:
    given: Mapping[str, Any] = field(default_factory=dict)  # each a Tidy or a DataFrame
    notes: list[Note] = field(default_factory=list)

    @property
    def tables(self) -> Tables:
        return Tables.of(self.given)

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(self.tables + other.tables, self.notes + other.notes)
