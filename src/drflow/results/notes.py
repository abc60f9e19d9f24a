"""What the analyst must be told about an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

INFO, CAUTION, SERIOUS = 0, 1, 2


@dataclass(frozen=True)
class Note:
    text: str
    severity: int = INFO
    # The part of the text that identifies subjects. A report, which is passed on, leaves it out.
    private: str = ""
    # Notes on one topic differ only in their visit and their numbers, and are said once.
    topic: str = ""
    visit: str | float | None = None
    of_data: bool = False  # it is true of the data, whichever model met it

    @property
    def public(self) -> str:
        return self.text.replace(self.private, "")


def at_visit(notes: Iterable[Note], visit: str | float | None, model: str = "") -> list[Note]:
    """The notes of one visit. `model` keeps apart what is said of its several working models."""
    return [replace(note, topic=note.topic and note.topic + model * (not note.of_data), visit=visit) for note in notes]


def worst_first(notes: Iterable[Note]) -> list[Note]:
    """Each topic once, the most serious first."""
    by_topic: dict[object, list[Note]] = {}
    for note in sorted(notes, key=lambda note: -note.severity):
        by_topic.setdefault(note.topic or note.text, []).append(note)
    return list(dict.fromkeys(map(_once, by_topic.values())))


def _once(notes: list[Note]) -> Note:
    first = notes[0]
    others = [str(visit) for visit in dict.fromkeys(note.visit for note in notes) if visit not in (None, first.visit)]
    also = f" The like holds at visit{'s' * (len(others) > 1)} {', '.join(others)}." if others else ""
    return Note(first.text + also * any(note.text != first.text for note in notes), first.severity, first.private)
