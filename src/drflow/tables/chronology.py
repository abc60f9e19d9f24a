"""Putting visits that are named in words, or dated, in the order of time."""

import re
from collections.abc import Sequence

import pandas as pd

from drflow.errors import InputError, listing
from drflow.tables.columns import natural_key

_DAYS = {"h": 1 / 24, "d": 1, "w": 7, "m": 30.44, "y": 365.25}
_UNIT = r"(h|hrs?|hours?|d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)"
_DURATION = re.compile(rf"{_UNIT}[ _]*(-?[0-9.]+)|(-?[0-9.]+)[ _-]*{_UNIT}")
_WORDS = {
    **dict.fromkeys(("screening", "screen"), -2e9),
    **dict.fromkeys(("baseline", "base", "bl", "pre", "before", "enrolment", "enrollment"), -1e9),
    **dict.fromkeys(("post", "after"), 1e9),
}
_DATES = (
    "ISO8601", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y",
    "%d%b%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b-%y",
)  # fmt: skip


def chronological(name: str, labels: Sequence[str]) -> list[str]:
    if len(labels) < 2:
        return list(labels)
    # REDCap adds the arm to the name of each event.
    words = {text: re.sub(r"_arm_\d+$", "", text.casefold()) for text in labels}
    places = {text: _WORDS[word] for text, word in words.items() if word in _WORDS}
    orders = _orders({text: word for text, word in words.items() if text not in places})
    if len(orders) != 1 or len(set(places.values())) < len(places):
        raise InputError(
            f"the order in time of {listing(labels)} is not certain. Under 'data', give it as 'categorical: "
            f"{{{name}: [first, second, ...]}}' (in Python, make an ordered pandas category), or number the visits."
        )
    return sorted(labels, key=(places | {text: place for place, text in enumerate(orders.pop())}).__getitem__)


def _orders(words: dict[str, str]) -> set[tuple[str, ...]]:
    """Every order that the labels could mean."""
    texts = list(words)
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text) for text in texts):
        return {tuple(sorted(texts, key=float))}
    dated = [
        dates
        for form in _DATES
        if (dates := pd.to_datetime(texts, format=form, errors="coerce", utc=True)).notna().all()
    ]
    if dated:
        return {tuple(texts[at] for at in dates.argsort()) for dates in dated}
    durations = {text: _DURATION.fullmatch(word) for text, word in words.items()}
    if all(durations.values()):
        days = {text: float(own[2] or own[3]) * _DAYS[(own[1] or own[4])[0]] for text, own in durations.items() if own}
        return {tuple(sorted(texts, key=days.__getitem__))} if len(set(days.values())) == len(days) else set()
    # Labels such as `visit 2` and `visit 10`, which differ in one number only.
    parts = [re.split(r"([0-9]+(?:\.[0-9]+)?)", word) for word in words.values()]
    varying = [at for at, own in enumerate(zip(*parts, strict=False)) if len(set(own)) > 1]
    year_first = all(len(own) > 1 and len(own[1]) == 4 for own in parts)
    if len({len(own) for own in parts}) == 1 and all(at % 2 for at in varying) and (len(varying) < 2 or year_first):
        return {tuple(sorted(texts, key=natural_key))}
    return set()
