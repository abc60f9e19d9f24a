"""What the analyst must be told about an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass

INFO, CAUTION, SERIOUS = 0, 1, 2


@dataclass(frozen=True)
class Note:
    text: str
    severity: int = INFO
    # The part of the text that identifies subjects. A report, which is passed on, leaves it out.
    private: str = ""

    @property
    def public(self) -> str:
        return self.text.replace(self.private, "")


def worst_first(notes: Iterable[Note]) -> list[Note]:
    """Each note once, the most serious first."""
    return sorted(dict.fromkeys(notes), key=lambda note: -note.severity)
