"""A table that is ready to be set."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    cells: Sequence[str]
    indented: bool = False  # it belongs to the line above


@dataclass(frozen=True)
class Exhibit:
    caption: str
    header: Sequence[str]
    lines: Sequence[Line]
    footnote: str = ""
    words: int = 1  # how many columns hold words. The others hold numbers

    def without_empty_columns(self) -> "Exhibit":
        kept = [at for at in range(len(self.header)) if any(line.cells[at] for line in self.lines)]
        lines = [Line([line.cells[at] for at in kept], line.indented) for line in self.lines]
        words = sum(at < self.words for at in kept)
        return Exhibit(self.caption, [self.header[at] for at in kept], lines, self.footnote, words)

    @property
    def shares(self) -> list[float]:
        """Of the page's width, for each column. Words may wrap, and numbers should not."""
        widths = []
        for at, heading in enumerate(self.header):
            longest = max(len(line.cells[at]) for line in self.lines)
            widths.append(
                2
                + max(
                    min(longest, 36) if at < self.words else longest,
                    *(min(len(word), 14) for word in heading.split() or [""]),
                )
            )
        return [width / sum(widths) for width in widths]
