"""Fitting long labels into a figure, so that different things keep different labels."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from drflow.errors import printable

_WORDING: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


@contextmanager
def worded(wording: Callable[[str], str]) -> Iterator[None]:
    """Every name in a figure passes through `fitted`, which meanwhile puts it into these words."""
    token = _WORDING.set(wording)
    try:
        yield
    finally:
        _WORDING.reset(token)


def fitted(labels: Iterable[object], width: int, lines: int = 2) -> list[str]:
    """Wrapped. What is still too long loses its middle, but never the place where it departs from another label."""
    whole = [printable(f"{label:g}" if isinstance(label, float) else _WORDING.get()(str(label))) for label in labels]
    shown = [text if len(text) <= width * lines else _cut(text, whole, width * lines) for text in whole]
    alike = Counter(dict(zip(whole, shown, strict=True)).values())
    shown = [text if alike[cut] > 1 else cut for text, cut in zip(whole, shown, strict=True)]
    # A legend would skip a label that starts with an underscore.
    return [" " * text.startswith("_") + textwrap.fill(text, width) for text in shown]


def short(label: object, width: int = 40, lines: int = 2) -> str:
    return fitted([label], width, lines)[0]


def most_lines(labels: Iterable[str]) -> int:
    return max((label.count("\n") + 1 for label in labels), default=1)


def _departure(text: str, labels: list[str]) -> int:
    """The start of the word in which a label departs from the one most like it."""
    others = [other for other in labels if other != text]
    shared = sum(any(other.startswith(text[: at + 1]) for other in others) for at in range(len(text)))
    return max(text.rfind(" ", 0, shared) + 1, shared - 10)


def _cut(text: str, labels: list[str], most: int) -> str:
    """The first words, and then the last ones, or those from the departure on."""
    head = text[: most // 3].rpartition(" ")[0] or text[: most // 3]
    room, departure = most - len(head) - 1, _departure(text, labels)
    if len(head) < departure < len(text) - room:
        return f"{head}…{text[departure : departure + room - 1]}…"
    start = len(text) - room
    word = text.find(" ", start - 1, start + room // 3 if departure < start else departure) + 1
    return f"{head}…{text[word or start :]}"
