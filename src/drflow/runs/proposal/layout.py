"""Long data: the columns of the subject and the visit, and whatever else the rows repeat for."""

import re
from itertools import product

import pandas as pd

from drflow.data.formulas.tokens import quote
from drflow.data.study import limits
from drflow.data.tables.chronology import chronological
from drflow.data.tables.names import ID, PSU, STRATA
from drflow.errors import InputError, listing
from drflow.runs.proposal import names
from drflow.runs.proposal.draft import Given, Proposal
from drflow.runs.proposal.rows import Rows

# The share of rows that may repeat a subject's visit by mistake, in a table that is still taken to be long.
STRAY_ROWS = 0.05
_UNPLANNED = re.compile(r"(?i)unsched|unplanned|early (?:term|disc|with)|retest")


def subject_and_time(rows: Rows, given: Given) -> tuple[str | None, str | None]:
    """The subject, if any has several rows; and the visit, if the table is long. May narrow the rows to one measure."""
    frame = rows.frame
    distinct = frame.nunique()
    free = [name for name in frame if name not in given.columns]
    units = names.named(f"{names.UNIT}|{PSU}|{STRATA}", free)
    called = [given.id] if given.id else [name for name in names.named(ID, free) if name not in units]
    subjects = [name for name in called if 1 < distinct[name] < frame[name].count()]
    subjects.sort(key=lambda name: -distinct[name])
    if given.id and given.time and subjects:
        _keep_one_measure(rows, given.id, given.time, free)
        return given.id, given.time
    possible = [name for name in free if 1 < distinct[name] <= limits.VISITS and name not in called]
    # Numbers first, since their order is certain; and then the planned visit before the day on which it took place.
    possible.sort(key=lambda name: (frame[name].dtype != float, distinct[name]))
    times = [given.time] if given.time else names.named(names.TIME, possible)
    repeating = [name for name in subjects if distinct[name] < 0.8 * len(frame)]
    for subject, time in product(repeating, times):
        mostly_filled = frame[time].count() > 0.8 * len(frame) and _fill(frame, subject, time) > 0.2
        if mostly_filled and _stray(frame, [subject, time]) <= STRAY_ROWS:
            return subject, time
    for subject, time in product(repeating, times):
        if _keep_one_measure(rows, subject, time, free):
            return subject, time
    # One of the two may have any name, if together they make a grid.
    unnamed = [name for name in free if not given.id and 10 <= distinct[name] < 0.8 * len(frame) and name not in units]
    ordered = [name for name in possible if repeating and not given.time and _has_order(frame[name])]
    for subject, time in (*product(repeating, ordered), *product(unnamed, times)):
        if subject != time and _fill(frame, subject, time) > 0.5 and not _stray(frame, [subject, time]):
            return subject, time
    if given.time:
        raise InputError(
            f"No subject has rows for several values of {given.time!r}. Give the subject's column as --id, or leave "
            "out --time."
        )
    if not given.id:
        subjects = [name for name in subjects if distinct[name] >= 10]
        # Beside an identifier that differs on every row, one that repeats is more often a group of subjects.
        subjects = names.named(names.PERSON, subjects) if distinct[called].max() == len(frame) else subjects
    return next(iter(subjects), None), None


def _stray(frame: pd.DataFrame, key: list[str]) -> float:
    return frame[key].dropna().duplicated().mean()


def _fill(frame: pd.DataFrame, subject: str, time: str) -> float:
    return len(frame) / (frame[subject].nunique() * frame[time].nunique())


def _has_order(column: pd.Series) -> bool:
    try:
        return column.dtype == float or bool(chronological("", list(column.dropna().unique())))
    except InputError:
        return False


def _keep_one_measure(rows: Rows, subject: str, time: str, free: list[str]) -> bool:
    """Narrow the rows to one level of the column for which each subject's visits repeat, if there is one."""
    frame = rows.frame
    if _stray(frame, [subject, time]) <= STRAY_ROWS:
        return False
    text = [name for name in free if frame[name].dtype != float and not frame[name].hasnans]
    most_repeats = frame.groupby([subject, time], observed=True).size().max()
    for name in dict.fromkeys([*names.named(names.PARAMETER, free), *text]):
        common = name not in (subject, time) and frame[name].nunique() <= most_repeats
        if common and _stray(frame, [subject, time, name]) <= STRAY_ROWS:
            rows.keep_first_level(name)
            return True
    return False


def keep_planned_visits(rows: Rows, subject: str, time: str, outcome: str | None) -> None:
    for name in (subject, time):
        rows.keep(rows.frame[name].notna(), f"observed({quote(name)})", f"Some rows have no {name}.")
    frame = rows.frame
    unplanned = pd.Series(False, frame.index)
    for name in {time, *names.named(names.TIME, frame)}:
        if frame[name].dtype != float:
            unplanned |= frame[name].isin(list(filter(_UNPLANNED.search, frame[name].cat.categories)))
    visits = unplanned.groupby(frame[time], observed=True).agg(["all", "size"])
    if frame[time].dtype == float:
        # Few subjects have it, though many have a later one.
        visits["all"] |= visits["size"] < visits["size"][::-1].cummax()[::-1] / 10
    rows.drop_levels(time, visits.index[visits["all"]], "such a visit looks unscheduled")
    if outcome and rows.frame[outcome].groupby(rows.frame[subject], observed=True).count().median() > 1:
        measured = rows.frame[outcome].groupby(rows.frame[time], observed=True).count()
        rows.drop_levels(time, measured.index[measured == 0], f"nobody has {outcome} then")


def visits_in_order(frame: pd.DataFrame, subject: str, time: str, proposal: Proposal) -> list[object]:
    """Where the labels leave the order open, the rows may show it."""
    labels = list(frame[time].unique())
    if frame[time].dtype == float:
        return sorted(labels)
    # The study orders all of the column's labels, even those that its subset leaves out.
    excluded = [label for label in frame[time].cat.categories if label not in labels]
    try:
        order: list[object] = list(chronological(time, labels))
    except InputError:
        fullest = frame[subject].value_counts().idxmax()
        order = list(dict.fromkeys([*frame[time][frame[subject] == fullest], *labels]))
    else:
        proposal.categorical |= {time: [*map(str, order), *excluded]} if excluded else {}
        return order
    places = frame[time].map({label: place for place, label in enumerate(order)}).astype(float)
    by_name = order in ([label for label in frame[time].cat.categories if label in order], sorted(order, key=str))
    if by_name or (places.groupby(frame[subject], observed=True).diff() < 0).any():
        proposal.cautions.append("The order of the visits is not certain. 'drflow check' says how to give it.")
    else:
        proposal.cautions.append(f"Check the order of the visits, which is that of the rows: {listing(order, 30)}.")
        proposal.categorical[time] = [*map(str, order), *excluded]
    return order
