"""What the analyst must be told about an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass

INFO, CAUTION, SERIOUS = 0, 1, 2


@dataclass(frozen=True)
class Note:
    text: str
    severity: int = INFO


def worst_first(notes: Iterable[Note]) -> list[Note]:
    """Each note once, the most serious first."""
    return sorted(dict.fromkeys(notes), key=lambda note: -note.severity)
