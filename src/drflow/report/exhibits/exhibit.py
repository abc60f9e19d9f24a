"""A table that is ready to be set."""

from collections.abc import Sequence
from dataclasses import dataclass

SHORT = 25  # a table of fewer lines is kept on one page
LINE_CHARACTERS = 110  # across a page, in a table's type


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
        needed = [self._characters(at, wrapped=at < self.words) for at in range(len(self.header))]
        wanted = [self._characters(at, wrapped=False) - least for at, least in enumerate(needed)]
        spare = min(max(LINE_CHARACTERS - sum(needed), 0) / max(sum(wanted), 1), 1)
        widths = [least + spare * more for least, more in zip(needed, wanted, strict=True)]
        return [width / sum(widths) for width in widths]

    def _characters(self, column: int, wrapped: bool) -> int:
        """With the margins. A heading is always wrapped."""
        longest = max(len(line.cells[column]) for line in self.lines)
        return 3 + max(
            min(longest, 16 if wrapped else 60), *(min(len(word), 14) for word in self.header[column].split(" "))
        )
