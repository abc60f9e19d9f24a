"""Patterns of attendance that a design would misread: unscheduled visits, events that end follow-up, no returns."""

from collections.abc import Sequence

import numpy as np

from drflow.data.formulas.tokens import quote
from drflow.data.tables.columns import Column, as_category, is_missing, label
from drflow.data.tables.names import named_like_a_death
from drflow.designs.shared.visits.panel import Panel
from drflow.errors import InputError, count, listing
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

# A visit is not a planned one if it has rows for less than this share of the subjects who are still followed.
RARE = 0.25


def unscheduled(panel: Panel) -> str:
    """What to say about times at which few subjects have a row, if there are any."""
    if not panel.long:
        return ""
    subjects = panel.sampling.subjects
    attending, followed = (panel.rows >= 0) @ subjects, panel.followed @ subjects
    rare = attending < RARE * followed
    # After the last planned visit, nobody comes back to show who was still followed.
    planned = max(visit for visit, number in enumerate(attending) if number >= attending[:visit].max(initial=0) / 20)
    rare[planned + 1 :] = True
    if not rare.any():
        return ""
    times = [time for time, is_rare in zip(panel.labels, rare, strict=True) if is_rare]
    return (
        f"At {panel.study.time} {listing(map(label, times))}, at most {count(attending[rare].max(), 'subject')} of "
        f"{subjects.sum():,.0f} have a row. Each time is a visit for everybody, so the others count as having missed "
        "it, and lag() at the next visit looks back to it. If those visits were not planned, move their rows to a "
        f"planned visit, or add 'subset: {quote(str(panel.study.time))} not in {times[:20]}'."
    )


def require_no_ending_event(panel: Panel, name: str, outcomes: Sequence[Column], continued: Sequence[Array]) -> None:
    """`continued` says, for each visit's outcome, who was observed again after it."""
    if (ending := _ending_level(panel, outcomes, continued)) is not None:
        raise _time_to_event(name, ending)


def require_one_ending(panel: Panel, name: str, outcome: Column, stopped: Array) -> None:
    """The same for a single final outcome, which those who `stopped` early have, and always with one value."""
    category = as_category(outcome)
    known = category.codes >= 0
    if len(category.categories) == 2 and len(codes := np.unique(category.codes[stopped & known])) == 1:
        subjects = panel.sampling.subjects
        share = (subjects @ ((category.codes == codes[0]) & ~stopped) + 1) / (subjects @ (known & ~stopped) + 1)
        if share ** (subjects @ (stopped & known)) < 1e-4:
            raise _time_to_event(name, category.categories[codes[0]])


def _time_to_event(name: str, ending: str) -> InputError:
    return InputError(
        f"Follow-up ends once {name} is {ending}, as in time-to-event data. This design would read those events as "
        "dropout, and estimate neither a risk nor a hazard. For the risk of an event by the last visit, keep those "
        f"subjects at all later visits, with the outcome {ending} and their last values of the other columns."
    )


def notes(panel: Panel) -> list[Note]:
    cause = unscheduled(panel)
    return ([Note(cause, SERIOUS)] if cause else []) + _deaths(panel)


def _deaths(panel: Panel) -> list[Note]:
    """Long data whose rows stop at a death, which another column records."""
    later = panel.followed[1:] if panel.long else []
    for name in panel.table.names if later else ():
        if named_like_a_death(name) and panel.table.names.count(name) == 1:
            values = [panel.at(name, visit) for visit in range(len(later))]
            if (ending := _ending_level(panel, values, later)) is not None:
                text = (
                    f"The rows stop once {name} is {ending}, and that is read as dropout. The estimates are then of "
                    "a world in which nobody dies. Say so; or give those subjects an outcome that counts death."
                )
                return [Note(text, CAUTION)]
    return []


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


def no_returns(panel: Panel) -> list[Note]:
    """For a design that needs some of those who miss a visit to come back."""
    missed = ~np.logical_and.accumulate(panel.recorded)
    absent = float(panel.sampling.subjects @ missed[:-1].any(axis=0))
    returned = panel.sampling.subjects @ (missed & np.asarray(panel.recorded)).any(axis=0)
    if not absent or returned >= min(3, absent / 10):
        return []
    censor = ", with 'intermittent: censor'" if returned else ""
    text = (
        f"Dropout is {'all but ' * bool(returned)}monotone: of the {count(absent, 'subject')} who missed a visit, "
        f"{f'only {returned:.0f}' if returned else 'none'} came back. This design learns their later outcomes from "
        "those who did, so its estimates after the first missed visit are not identified, even at gamma = 0."
    )
    return [Note(f"{text} Use 'design: dropout'{censor}.", SERIOUS)]
