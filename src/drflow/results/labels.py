"""What columns and their levels are called: by the study's `labels`, or else by the data file's."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Labels:
    columns: dict[str, str] = field(default_factory=dict)
    levels: dict[str, dict[str, str]] = field(default_factory=dict)

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def level(self, column: str, level: str) -> str:
        return self.levels.get(column, {}).get(level, level)

    def has_level(self, column: str, level: str) -> bool:
        return level in self.levels.get(column, {})

    def pair(self, column: str, level: str) -> str:
        """A level that has a name of its own needs no sign of equality."""
        return f"{self.column(column)}{': ' if self.has_level(column, level) else ' = '}{self.level(column, level)}"
