"""The rows that a proposal keeps, and the `subset` that says so."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from drflow.data.formulas.tokens import quote
from drflow.data.tables.columns import label
from drflow.errors import listing


@dataclass
class Rows:
    frame: pd.DataFrame
    subset: dict[str, str] = field(default_factory=dict)  # conditions, with the reason for each

    def keep(self, wanted: pd.Series, condition: str, reason: str) -> None:
        if wanted.any() and not wanted.all():
            self.frame, self.subset[condition] = self.frame[wanted], reason

    def keep_first_level(self, name: str) -> None:
        levels = self.frame[name].dropna().unique()
        if len(levels):
            reason = (
                f"The rows repeat for each {name}, and a study takes one. The others are "
                f"{listing(map(label, levels[1:]), 12) or 'blank'}."
            )
            self.keep(self.frame[name] == levels[0], self.where(name, f"== {_literal(levels[0])}"), reason)

    def drop_levels(self, name: str, levels: Iterable[object], reason: str) -> None:
        column = self.frame[name]
        if present := [level for level in levels if (column == level).any()]:
            condition = f"{quote(name)} not in [{', '.join(map(_literal, present))}]"
            condition = f"(not observed({quote(name)}) or {condition})" if column.hasnans else condition
            self.keep(~column.isin(present), condition, f"Without {name} {listing(map(label, present))}: {reason}.")

    def where(self, name: str, comparison: str) -> str:
        """A comparison that is false, and not undecided, for a blank."""
        condition = f"{quote(name)} {comparison}"
        return f"observed({quote(name)}) and {condition}" if self.frame[name].hasnans else condition


def _literal(level: object) -> str:
    if not isinstance(level, str):
        return label(level)
    return f'"{level}"' if "'" in level else f"'{level}'"
