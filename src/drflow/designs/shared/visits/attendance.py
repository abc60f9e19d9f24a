"""Patterns of attendance that a design would misread: unscheduled visits, events that end follow-up, no returns."""

from collections.abc import Sequence

import numpy as np

from drflow.data.formulas.tokens import quote
from drflow.data.tables.columns import Column, as_category, is_missing, label
from drflow.designs.shared.visits.panel import Panel
from drflow.diagnostics.deaths import association
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.results.notes import SERIOUS, Note

# A visit is not a planned one if it has values for less than this share of the subjects who are expected at it.
RARE = 0.25
# Dropout is all but monotone if less than this share of those who miss a visit come back.
FEW_RETURN = 0.1
_EVENTS_AS_DROPOUT = (
    "This design would read those events as dropout, and estimate neither a risk nor a hazard. For a treatment that is "
    "fixed at the start, use 'design: survival', with one row for each subject: its last time, and its status then. "
    "Otherwise, give long data whose outcome says whether the event has happened by each visit. Keep those who had it "
    "at all later visits, with their last values of the other columns."
)


def unscheduled(panel: Panel) -> str:
    """What to say about times at which few subjects have a value, if there are any."""
    if not panel.long:
        return ""
    subjects = panel.sampling.subjects
    valued = np.array([known | ~is_missing(panel.at(panel.outcome, at)) for at, known in enumerate(panel.recorded)])
    # A time at which nobody has a treatment or an outcome is there for its covariates.
    present = np.where(valued.any(axis=1, keepdims=True), valued, panel.rows >= 0)
    attending, followed = present @ subjects, np.logical_or.accumulate(present[::-1])[::-1] @ subjects
    rare, at_last_planned = {}, 0
    for time, number, still_followed in zip(panel.labels, attending, followed, strict=True):
        if number < RARE * max(still_followed, at_last_planned):
            rare[time] = number
        else:
            at_last_planned = number
    if not rare:
        return ""
    return (
        f"At {panel.study.time} {listing(map(label, rare))}, at most {count(max(rare.values()), 'subject')} of "
        f"{subjects.sum():,.0f} have a value. Each time is a visit for everybody, so the others count as having missed "
        "it, and lag() at the next visit looks back to it. If those visits were not planned, move their rows to a "
        f"planned visit, or add 'subset: {quote(str(panel.study.time))} not in {list(rare)[:20]}'."
    )


def require_no_ending_event(panel: Panel, name: str, outcomes: Sequence[Column], continued: Sequence[Array]) -> None:
    """`continued` says, for each visit's outcome, who was observed again after it."""
    if (ending := _ending_level(panel, outcomes, continued)) is not None:
        raise InputError(f"Follow-up ends once {name} is {ending}, as in time-to-event data. {_EVENTS_AS_DROPOUT}")


def final_events(panel: Panel, name: str, outcome: Column, stopped: Array) -> list[Note]:
    """The same for a single final outcome. Those who `stopped` early are then a mix of events and dropouts."""
    category = as_category(outcome)
    subjects = panel.sampling.subjects * (category.codes >= 0)
    for code, level in enumerate(category.categories if len(category.categories) == 2 else ()):
        has_level = category.codes == code
        odds_ratio, p_value = association(has_level, stopped, subjects)
        if odds_ratio > 2 and p_value < 1e-4:
            shares = [np.average(has_level, weights=subjects * group) for group in (stopped, ~stopped)]
            text = (
                f"{name} is {level} for {shares[0]:.0%} of those whose treatments stop early, and for {shares[1]:.0%} "
                f"of the others, as in time-to-event data where an event ends follow-up. {_EVENTS_AS_DROPOUT} If "
                "they left for other reasons, leave their outcome blank."
            )
            # Where events end follow-up, the odds ratio is about 1 over the share who drop out at each visit.
            if odds_ratio > 10:
                raise InputError(text)
            return [Note(text, SERIOUS)]
    return []


def notes(panel: Panel) -> list[Note]:
    cause = unscheduled(panel)
    return [Note(cause, SERIOUS)] if cause else []


def _ending_level(panel: Panel, columns: Sequence[Column], continued: Sequence[Array]) -> str | None:
    """Of two values, the one after which next to nobody goes on, beyond what chance explains."""
    tallies: dict[str, Array] = {}
    for column, went_on in zip(columns, continued, strict=False):
        if isinstance(column, np.ndarray) and len(np.unique(column[~is_missing(column)][:100])) > 2:
            return None
        category = as_category(column)
        for code, level in enumerate(category.categories):
            subjects = panel.sampling.subjects * (category.codes == code)
            tallies[level] = tallies.get(level, 0) + np.array([subjects.sum(), subjects @ went_on])
    if len(tallies) != 2:
        return None
    for level, (number, went_on) in tallies.items():
        others, others_went_on = sum(tallies.values()) - tallies[level]
        if went_on <= number / 50 and ((others - others_went_on + 1) / (others + 1)) ** number < 1e-4:
            return level
    return None


def _returns(observed: Array, subjects: Array) -> tuple[float, float]:
    """How many subjects missed a visit before the last, and how many of them came back."""
    missed = ~np.logical_and.accumulate(observed)
    return float(subjects @ missed[:-1].any(axis=0)), float(subjects @ (missed & observed).any(axis=0))


def nearly_monotone(observed: Array, subjects: Array) -> bool:
    """Whether too few come back for the design `nonmonotone`. `observed` is (visits, subjects)."""
    absent, returned = _returns(observed, subjects)
    return bool(returned < FEW_RETURN * absent)


def no_returns(panel: Panel) -> list[Note]:
    """For a design that needs some of those who miss a visit to come back."""
    observed, subjects = np.array(panel.recorded), panel.sampling.subjects
    if not nearly_monotone(observed, subjects):
        return []
    absent, returned = _returns(observed, subjects)
    censor = ", with 'intermittent: censor'" if returned else ""
    text = (
        f"Dropout is {'all but ' * bool(returned)}monotone: of the {count(absent, 'subject')} who missed a visit, "
        f"{f'only {returned:,.0f}' if returned else 'none'} came back. This design learns their later outcomes from "
        f"those who did, so its estimates after the first missed visit are {'barely' if returned else 'not'} "
        "identified, even at gamma = 0."
    )
    return [Note(f"{text} Use 'design: dropout'{censor}.", SERIOUS)]
