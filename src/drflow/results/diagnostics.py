"""Tables and notes, which add up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from drflow.results.notes import ModelName, Note
from drflow.results.tables import Tables


@dataclass(frozen=True)
class Diagnostics:
    given: Mapping[str, Any] = field(default_factory=dict)  # each a Tidy or a DataFrame
    notes: list[Note] = field(default_factory=list)
    models: list[ModelName] = field(default_factory=list)  # one for each row of the table `models`

    @property
    def tables(self) -> Tables:
        return Tables.of(self.given)

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(self.tables + other.tables, self.notes + other.notes, self.models + other.models)
