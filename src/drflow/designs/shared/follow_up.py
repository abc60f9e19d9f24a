"""How long each subject was followed, and how that ended."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drflow.data import roles
from drflow.data.formulas.weighted import nelson_aalen
from drflow.data.study.schema import Timed
from drflow.data.tables.columns import as_category, label
from drflow.data.tables.names import words
from drflow.data.tables.table import Table
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

CENSORED, EVENT, COMPETING = 0, 1, 2
MOST_STATUSES = 20


@dataclass(frozen=True)
class FollowUp:
    times: Array
    causes: Array
    statuses: dict[int, list[str]]  # the values that stand for each cause

    @classmethod
    def of(cls, table: Table, read: roles.Read, study: Timed) -> "FollowUp":
        status = as_category(roles.complete(read, "status", study.status))
        levels = list(status.categories)
        causes = _causes(table, levels, study)
        statuses = {cause: np.array(levels)[causes == cause].tolist() for cause in (CENSORED, EVENT, COMPETING)}
        return cls(_times(read, study), causes[status.codes], statuses)

    def summaries(self, weights: Array) -> Iterator[Array]:
        """What predicts a covariate, beside the event's indicator (White and Royston, 2009).

        That is the competing event's indicator, and each cause's cumulative hazard at a subject's time.
        """
        for cause in (EVENT, COMPETING):
            if (ended := self.causes == cause).any():
                yield nelson_aalen(self.times, 1.0 * ended, weights)(self.times)
        if self.statuses[COMPETING]:
            yield 1.0 * (self.causes == COMPETING)


def tidy(times: Array) -> Array:
    """So that 3 * 0.1 is 0.3."""
    distinct, places = np.unique(times, return_inverse=True)
    return np.array([float(f"{time:.12g}") for time in distinct])[places]


def _times(read: roles.Read, study: Timed) -> Array:
    times = roles.as_numbers(roles.complete(read, "time", study.time), study.time)
    if negative := int((times < 0).sum()):
        raise InputError(
            f"The time {study.time!r} is negative in {count(negative, 'row')} (least: {label(times.min())}). Correct "
            "them, or exclude them with 'subset'."
        )
    # Times that were computed, as from two dates, may differ by rounding alone, and then lose their order of ties.
    return tidy(times if study.time_step is None else np.ceil(times / study.time_step - 1e-9).clip(0) * study.time_step)


def _causes(table: Table, levels: list[str], study: Timed) -> Array:
    """For each value of the status."""
    name = study.status
    if len(levels) > MOST_STATUSES:
        raise InputError(f"The status {name!r} has {len(levels):,} values. It should say how follow-up ended.")
    if study.event is None and "1" not in levels:
        raise InputError(
            f"The status {name!r} is never 1: it has {listing(levels)}. Give the one of interest as 'event'."
        )
    if study.censored is None and "0" not in levels and not all(level.isdecimal() for level in levels):
        raise InputError(
            f"The status {name!r} is never 0: it has {listing(levels)}. Give those that mean no event as 'censored'; "
            "if nobody was censored, write 'censored: []'."
        )
    event = roles.position(table.level_called(name, study.event or "1"), levels, name, "event")
    causes = np.full(len(levels), COMPETING)
    for text in ["0"] * ("0" in levels) if study.censored is None else study.censored:
        # A subset may well have lost a status that the whole table has.
        known = list(as_category(table[name]).categories)
        level = known[roles.position(table.level_called(name, text), known, name, "status in 'censored'")]
        causes[[level == other for other in levels]] = CENSORED
    if causes[event] == CENSORED:
        raise InputError(f"The status {levels[event]!r} is both the event and censored. Set 'event' and 'censored'.")
    causes[event] = EVENT
    return causes


def reading_notes(follow_up: FollowUp, study: Timed) -> Iterator[Note]:
    name, (censored, (event,), competing) = study.status, follow_up.statuses.values()
    meanings = [f"{event!r} is the event", f"{listing(censored)} is censored" if censored else "nobody is censored"]
    meanings += [f"{listing(competing)} competes with the event"] if competing else []
    reading = f"In {name!r}, {'; '.join(meanings)}."
    if study.censored is None and not censored and competing:
        remedy = "If 1 means censored and 2 the event, write 'censored: 1' and 'event: 2'"
        yield Note(f"{reading} That is rarely meant. {remedy}; if it is right, write 'censored: []'.", SERIOUS)
    elif study.censored is None and {"censored", "cnsr"} & set(words(name).split()):
        remedy = "If so, write 'censored: 1' and 'event: 0'; if not, write 'censored: 0'."
        yield Note(f"{reading} By its name, 1 may mean censored. {remedy}", SERIOUS)
    elif study.censored is None and len(competing) > 0 and {"9", "99", "-1", "-9", "-99"} & set(competing):
        yield Note(
            f"{reading} If a code means unknown or lost, list it in 'censored'; if not, write that key.", CAUTION
        )
    else:
        yield Note(reading)
