"""The two ways in which an analysis stops, and helpers for their messages."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the study cannot be analysed. The message names the cause and the remedy."""


class NoSolution(Exception):
    """One estimator's equations have no solution. The other estimators carry on."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists some of them."""
    by_folded = {name.casefold(): name for name in known}
    word = word[:200].casefold()
    for name in difflib.get_close_matches(word, by_folded, n=3, cutoff=0.5):
        if _near(word, name):
            return f"Did you mean {by_folded[name]!r}?"
    return f"Choose from {listing(by_folded.values(), most=12)}."


def _near(first: str, second: str) -> bool:
    """A slip of the fingers, letters out of order, or a word cut short."""
    shorter, longer = sorted((first, second), key=len)
    cut_short = len(shorter) >= 4 and (longer.startswith(shorter) or shorter in longer.split("_"))
    return cut_short or sorted(first) == sorted(second) or difflib.SequenceMatcher(None, first, second).ratio() >= 0.75


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items and count the rest."""
    words = [repr(str(item)) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def count(number: float, noun: str, plural: str = "") -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """Without the control characters by which a label could command a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)
