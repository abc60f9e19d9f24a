"""Putting visits that are named in words, or dated, in the order of time."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cmp_to_key
from itertools import pairwise

import pandas as pd

from drflow.data.tables.visit_labels import DURING, FOLLOW_UP, Span, Timing, timings
from drflow.errors import InputError

_DATES = (
    "ISO8601", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y",
    "%d%b%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b-%y",
    "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d%b%Y:%H:%M:%S",
)  # fmt: skip
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I %p", "%I%p", "%I:%M %p")
_DAY = 86_400  # seconds
_MOST_LISTED = 30


def chronological(name: str, labels: Sequence[str]) -> list[str]:
    """The labels in order, if each is certain to come before the next under every way of reading them."""
    first, *others = [_sorted(name, dict(zip(labels, way, strict=True))) for way in _ways_to_read(labels)]
    for other in others:
        if swapped := next((pair for pair in zip(first, other, strict=True) if pair[0] != pair[1]), None):
            raise _uncertain(name, swapped, first)
    return first


def _ways_to_read(labels: Sequence[str]) -> list[list[Timing]]:
    """One for each format that fits the dates, if the labels are dates; and one more if they may wrap around."""
    as_words = timings(labels)
    unnamed = [label for label, timing in zip(labels, as_words, strict=True) if not timing.named]
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label) for label in unnamed):
        return [as_words]
    ways = []
    for form in (*_DATES, *_CLOCKS):
        if (dates := pd.to_datetime(unnamed, format=form, errors="coerce", utc=True)).notna().all():
            dated = {
                label: Timing((DURING, FOLLOW_UP), counts={("date", 0): date.timestamp()})
                for label, date in zip(unnamed, dates, strict=True)
            }
            ways.append([dated.get(label, timing) for label, timing in zip(labels, as_words, strict=True)])
            if form in _CLOCKS:
                ways += _wrapped(ways[-1], _DAY, _DAY - (dates.max() - dates.min()).total_seconds())
    if not ways and all(re.search(r"^[^0-9]*[0-9]{2}(?![0-9])", label) for label in unnamed):
        return [as_words, *_wrapped(as_words, 100, 61)]  # years without their century
    return ways or [as_words]


def _wrapped(visits: list[Timing], period: float, least_gap: float) -> list[list[Timing]]:
    """The reading in which the numbers start after their widest gap and go round, if that gap is wide enough."""
    numbers = sorted(next(iter(timing.counts.values())) for timing in visits if timing.counts)
    gap, start = max(((later - earlier, later) for earlier, later in pairwise(numbers)), default=(0, 0))

    def turned(timing: Timing) -> Timing:
        return replace(timing, counts={key: (number - start) % period for key, number in timing.counts.items()})

    return [list(map(turned, visits))] if gap >= least_gap else []


def _sorted(name: str, timing: dict[str, Timing]) -> list[str]:
    likely = sorted(timing, key=lambda label: (sum(timing[label].stage), timing[label].days or (0, 0), label))
    by_time = cmp_to_key(_compare)
    order = sorted(likely, key=lambda label: by_time(timing[label]))
    for first, second in pairwise(order):
        if _compare(timing[first], timing[second]) >= 0:
            raise _uncertain(name, (first, second), order)
    return order


def _compare(first: Timing, second: Timing) -> int:
    """-1 if the first is earlier, and 1 if it is later. 0 if nothing says which, or the signs disagree."""
    stage, numbers = _compare_spans(first.stage, second.stage), _compare_numbers(first, second)
    if first.words == second.words and first.named == second.named and (first.stage == second.stage or not first.named):
        signs = {stage, *numbers}
    elif first.words == second.words and first.days and second.days:
        # `Follow-up week 4` may count from a later start than `week 12`, so only a larger number settles it.
        signs = {stage, *numbers, _sign(first.stage[0] - second.stage[0])} if any(numbers) else {stage}
    else:
        signs = {stage, *numbers} if stage else set()
    return sum(signs)


def _compare_numbers(first: Timing, second: Timing) -> set[int]:
    if len(first.round) != len(second.round):
        return set()
    if first.round != second.round:
        return {-1 if first.round < second.round else 1}
    signs = {_sign(first.counts[key] - second.counts[key]) for key in first.counts.keys() & second.counts.keys()}
    for (unit, number), (other_unit, other) in zip(first.durations, second.durations, strict=False):
        if unit != other_unit or number != other:
            if unit == other_unit:
                return signs | {_sign(number - other)}
            at = first.durations.index((unit, number))
            rests = [Timing(durations=timing.durations[at:]).days or (0, 0) for timing in (first, second)]
            return signs | {_compare_spans(*rests)}
    return signs


def _compare_spans(first: Span, second: Span) -> int:
    return (first[0] > second[1]) - (first[1] < second[0])


def _sign(number: float) -> int:
    return (number > 0) - (number < 0)


def _uncertain(name: str, pair: Sequence[str], order: list[str]) -> InputError:
    listed = order if len(order) <= _MOST_LISTED else [*order[:3], "..."]
    return InputError(
        f"the order in time of the visits {pair[0]!r} and {pair[1]!r} is not certain. Put this list in the right "
        f"order, and give it as 'categorical' under 'data', beside 'path':\n  categorical: "
        f"{json.dumps({name: listed}, ensure_ascii=False)}\nIn Python, make an ordered pandas category. Or number the "
        "visits, with one number for two spellings of the same visit. Unscheduled visits can be left out with 'subset'."
    )
