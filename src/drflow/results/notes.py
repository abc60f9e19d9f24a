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
    narrows: str = ""  # in a few words, why it makes the intervals too narrow, which is then said beside them
    caveat: str = ""  # for the methods paragraph, if the first sentence will not do there
    lines: str = ""  # to paste into the study file
    tested: bool = False  # it is the verdict of a test, which one of many imputed copies may fail by chance
    branch: str | None = None  # the kind of further analysis that it is about, if not the main one

    @property
    def public(self) -> str:
        return self.text.replace(self.private, "")


@dataclass(frozen=True)
class ModelName:
    """Which working model something is about."""

    key: str
    visit: str | None = None
    shared: bool = False  # by all the visits

    @property
    def kind(self) -> str:
        return "shared " * self.shared + self.key.replace("_", " ")

    def __str__(self) -> str:
        return self.kind if self.visit is None else f"{self.kind} at visit {self.visit}"

    def note(self, text: str, severity: int, topic: str, narrows: str = "") -> Note:
        return Note(text, severity, topic=f"{self.kind}: {topic}", visit=self.visit, narrows=narrows)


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
    return replace(first, text=first.text + also * any(note.text != first.text for note in notes), topic="", visit=None)
