"""Guessing a study of the time to an event: its two columns, how the status is coded, and a horizon."""

import math
import re

import pandas as pd

from drflow.data.tables.columns import as_category, label, meaning_none, typed
from drflow.data.tables.names import ID
from drflow.errors import InputError, listing
from drflow.runs.proposal import names
from drflow.runs.proposal.design import treatments
from drflow.runs.proposal.draft import Given, Proposal

_ENDPOINT = r"(os|[pder]fs|fu|surv\w*|follow ?up|event|death|relapse|recur\w*|progress\w*)"
_TIME = rf"{names.TIME_FOLLOWED}|[a-z]time|tte|{_ENDPOINT} ?(time|days|weeks|months|years)|(days|months|years) to .*"
_STATUS = rf"{names.CENSORING}|[a-z]stat(us)?|vital status|relapse|recur(rence)?|{_ENDPOINT} (status|event|cens\w*)"
_NO_EVENT = r"(?i).*(censor|lost|alive|living).*"
MOST_STATUSES = 6
FEWEST_TIMES = 10


def time_and_status(frame: pd.DataFrame, given: Given) -> tuple[str, str] | None:
    """If the table is one of times to an event, or is said to be. `--outcome` may name either column."""
    asked, free = given.design == "survival", [name for name in frame if name not in (given.treatment, given.id)]
    times = [name for name in names.named(_TIME, free) if _is_time(frame[name])]
    statuses = [name for name in names.named(_STATUS, free) if _is_status(frame[name])]
    if not asked:
        ids = [given.id] if given.id else names.named(ID, frame)
        other = given.outcome not in (*times, *statuses) if given.outcome else names.named(names.OUTCOME, free)
        repeated = ids and not any(frame[name].is_unique for name in ids)
        if given.design or other or repeated or given.time not in (None, *times):
            return None
    if given.outcome and frame[given.outcome].nunique() <= MOST_STATUSES:
        statuses = [given.outcome]
    elif given.outcome:
        times = [given.outcome]
    times = [given.time] if given.time else times
    if times and statuses:
        # Of several endpoints, each has its two columns side by side.
        pairs, place = [(time, status) for status in statuses for time in times], list(frame).index
        return min(pairs, key=lambda pair: abs(place(pair[0]) - place(pair[1])))
    if asked:
        raise InputError("No columns look like a time and a status. Give them as --time and --outcome.")
    return None


def _is_time(column: pd.Series) -> bool:
    return bool(column.dtype == float and column.min() >= 0 and column.nunique() > FEWEST_TIMES)


def _is_status(column: pd.Series) -> bool:
    if not 1 < column.nunique() <= MOST_STATUSES:
        return False
    levels = list(map(label, column.dropna().unique()))
    return "0" in levels or "1" in levels or bool(_without_event(levels))


def _without_event(levels: list[str]) -> list[str]:
    return [level for level in levels if re.fullmatch(_NO_EVENT, level) or meaning_none([level])]


def add_design(proposal: Proposal, frame: pd.DataFrame, given: Given) -> None:
    """`given` has the status as its outcome."""
    time, status = str(given.time), str(given.outcome)
    endpoints = [name for name in names.named(f"{_TIME}|{_STATUS}", frame) if name not in given.columns]
    proposal.left_out |= dict.fromkeys(endpoints, "may be a later outcome")
    called, binary = treatments(frame, [name for name in frame if name not in (*given.columns, *endpoints)])
    if (treatment := given.treatment or next(iter([*called, *binary]), None)) is None:
        raise InputError(f"{time!r} looks like a time to an event, but no column like a treatment. Give --treatment.")
    if frame[time].dtype != float:
        raise InputError(f"The time {time!r} must hold numbers. Make a column of the time since treatment began.")
    proposal.design, proposal.reason = "survival", "Each subject has a time of follow-up, and a status at its end."
    proposal.roles = {"time": time, "status": status, "treatment": treatment}
    if given.id and frame[given.id].dropna().duplicated().any():
        proposal.roles["cluster"] = given.id
        proposal.cautions.append(f"{given.id} is repeated, so it is the cluster. Each row must start at time 0.")
    for name in (name for name in (time, status) if frame[name].hasnans):
        proposal.cautions.append(f"{name} has gaps. Fill them, or exclude those rows with 'subset'.")
    _add_coding(proposal, frame[status])
    proposal.horizon = _horizon(frame[time], frame[treatment])
    proposal.cautions.append("The horizon is only a time that each arm still reaches. Choose yours from the question.")


def _add_coding(proposal: Proposal, status: pd.Series) -> None:
    name, levels = str(status.name), list(as_category(typed(status)).categories)
    if names.named("cnsr|censored", [name]) and all(map(str.isdecimal, levels)):
        censored = [level for level in levels if level != "0"]
    else:
        censored = _without_event(levels) or (["1"] if levels == ["1", "2"] else [])
    if not (events := [level for level in levels if level not in censored]):
        raise InputError(f"By {name!r}, everybody is censored, so there is no event to study. Check that column.")
    proposal.censored, proposal.levels["event"] = censored, events[0]
    if len(events) > 1:
        proposal.cautions.append(f"{name} has several kinds of event: {listing(events)}. Check 'event'.")
    elif levels == ["1", "2"] or names.named(r".*\bcens\w*", [name]):
        proposal.cautions.append(f"{name} could be coded either way round. Check 'event' and 'censored'.")


def _horizon(times: pd.Series, arms: pd.Series) -> float:
    """A round time that a fifth of each arm reaches."""
    reached = times.groupby(arms, observed=True).quantile(0.8, "lower").min()
    if not reached > 0:
        raise InputError(f"In one arm, {times.name!r} is hardly ever above 0. Check --time and --treatment.")
    unit = 10.0 ** math.floor(math.log10(reached))
    return float(f"{reached // unit * unit:.6g}")
