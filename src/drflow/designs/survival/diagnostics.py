"""Who is left at each horizon, what censoring does to the weights, and where the Cox models strain."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from drflow.data.sample import Sample
from drflow.data.tables.columns import label
from drflow.designs.shared.follow_up import CENSORED, COMPETING, EVENT
from drflow.designs.survival.problem import Arm, Models
from drflow.designs.survival.recursion import TINY, Course
from drflow.diagnostics.scarcity import FEW
from drflow.diagnostics.weights import effective_size
from drflow.errors import InputError, count
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, INFO, SERIOUS, Note
from drflow.results.tables import ResultTable

FOLLOW_UP = ["arm", "subjects", "events", "competing", "censored", "at_risk"]
WEIGHTS = ["arm", "smallest_uncensored", "largest_weight", "effective_size"]
# A probability of staying uncensored below this is too small to weight by.
SMALL = 0.05


def follow_up_table(arms: Sequence[Arm], sample: Sample, horizons: Sequence[float]) -> Diagnostics:
    rows, notes = [], list[Note]()
    for horizon in horizons:
        for arm, (name, members) in zip(arms, sample.groups(""), strict=True):
            times, causes, subjects = arm.follow_up.times, arm.follow_up.causes, sample.sampling.subjects * members
            events, competing = (int(subjects @ ((causes == k) & (times <= horizon))) for k in (EVENT, COMPETING))
            censored, at_risk = (
                int(subjects @ ((causes == CENSORED) & (times < horizon))),
                subjects @ (times >= horizon),
            )
            cells = [name, int(subjects.sum()), events, competing, censored, int(at_risk)]
            rows.append({"visit": horizon} | dict(zip(FOLLOW_UP, cells, strict=True)))
            notes += _scarcity(rows[-1], subjects @ (causes == EVENT))
    return Diagnostics({"follow_up": ResultTable(rows, FOLLOW_UP)}, notes)


def _scarcity(row: dict[str, Any], all_events: float) -> Iterator[Note]:
    """An arm with few events in the whole of follow-up has a note already."""
    where = f"the horizon {label(row['visit'])} among {row['arm']}"
    if row["events"] < FEW and (all_events >= FEW or row["events"] == 0 < all_events):
        text = f"There {'is' if row['events'] == 1 else 'are'} {count(row['events'], 'event')} by {where}."
        advice = "Intervals and p-values are rough with so few, and wrong with none: report the counts too."
        yield Note(f"{text} {advice}", CAUTION if row["events"] else SERIOUS)
    if row["at_risk"] < min(FEW, row["censored"]):
        text = (
            f"Only {count(row['at_risk'], 'subject')} of {row['subjects']:,} reached {where}, and many were censored."
        )
        yield Note(f"{text} Choose earlier 'horizons'.", CAUTION, narrows="few subjects were followed so long")


def censoring_weights(arms: Sequence[Arm], batch: Batch, sample: Sample, horizons: Sequence[float]) -> Diagnostics:
    """Of those whose outcome at a horizon is known: they had an event by then, or were followed so long."""
    rows, notes, sampling = [], list[Note](), sample.sampling
    for arm, (name, members) in zip(arms, sample.groups(""), strict=True):
        course, counts = arm.course(batch, weighted=True, modelled=False), sampling.subjects[members]
        times, causes = arm.follow_up.times[members], arm.follow_up.causes[members]
        scale, found = (sampling.weights / sampling.subjects)[members], list[Note]()
        for horizon, (own, whole) in zip(horizons, _uncensored(course, arm, horizons), strict=True):
            known, where = (causes != CENSORED) | (times >= horizon), f"the horizon {label(horizon)} among {name}"
            if not arm.floor and (impossible := own < TINY**0.5).any():
                raise InputError(
                    f"The censoring model gives {count(int(counts @ impossible), 'subject')} no chance of being "
                    f"followed as long as they were, before {where}. Give 'censoring_model' fewer terms, choose "
                    "earlier 'horizons', or set 'truncate'."
                )
            weights = (course.inverse[0, members] / np.maximum(own, arm.floor))[known]
            size = effective_size(weights * scale[known], counts[known])
            rows.append(dict(zip(["visit", *WEIGHTS], [horizon, name, own.min(), weights.max(), size], strict=True)))
            # Weights cannot show those who have no chance of staying, since none of them does.
            if (unlikely := counts @ ((own < SMALL) | (~known & (whole < SMALL / 5)))) > counts.sum() / 100 or (
                own.min() < SMALL
            ):
                text = (
                    f"The censoring model gives {count(unlikely, 'subject')} a probability below {SMALL} of staying "
                    f"uncensored to {where}. Estimates for them rest on the outcome model, or on a few large weights. "
                    "Choose earlier 'horizons', or a 'subset' without them."
                )
                found.append(Note(text, CAUTION, narrows="censoring is heavy"))
        notes += found[:1]
        if changed := float(counts @ (own < arm.floor)):
            text = f"'truncate' raised the probability of staying uncensored for {count(changed, 'subject')} among"
            notes.append(Note(f"{text} {name}. This steadies the weights, at the price of some bias.", CAUTION))
    return Diagnostics({"censoring_weights": ResultTable(sorted(rows, key=lambda row: row["visit"]), WEIGHTS)}, notes)


def _uncensored(course: Course, arm: Arm, horizons: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    """For each horizon, the members' G at their own time if that is earlier; and their G at the horizon."""
    jumps, relative, place = (
        course.censoring.jumps[0],
        course.censoring.relative[0, arm.members],
        arm.place[arm.members],
    )
    own, whole, start = np.ones(len(place)), np.ones(len(place)), 0
    for stop in np.searchsorted(arm.payoffs.times, horizons):
        steps = start + np.flatnonzero(jumps[start:stop])
        for run in np.array_split(steps, 1 + len(steps) * len(place) // 65_536):
            kept = np.maximum(1 - jumps[run, None] * relative, 0.0)
            own, whole = own * kept.prod(axis=0, where=run[:, None] < place), whole * kept.prod(axis=0)
        start = stop
        yield own, whole


def capped_hazards(arms: Sequence[Arm], batch: Batch, sample: Sample) -> Iterator[Note]:
    for arm, (name, _) in zip(arms, sample.groups(""), strict=True):
        event, competing, _ = arm.course(batch, weighted=False, modelled=True).hazards
        capped = np.zeros(sample.sampling.size, dtype=bool)
        largest = event.jumps[0] * event.relative.max() + competing.jumps[0] * competing.relative.max()
        for step in np.flatnonzero(largest > 1):
            capped |= (event.jumps[0, step] * event.relative + competing.jumps[0, step] * competing.relative)[
                0
            ] > 1 + 1e-9
        if number := int(sample.sampling.subjects @ capped):
            many = number > sample.sampling.subjects.sum() / 20
            yield Note(
                f"With {name}, the outcome models give {count(number, 'subject')} a hazard above 1 at some time, which "
                "was lowered to 1. That comes of extreme covariates, coarse times, or few subjects at risk: consider "
                "transforming the covariates, or earlier 'horizons'.",
                CAUTION if many else INFO,
            )


def fixed_end(arms: Sequence[Arm], sample: Sample, last_horizon: float) -> Iterator[Note]:
    """Censoring nearly everybody at once pulls the coefficients towards 0, even if it comes after the horizons."""
    model = arms[0].models.censoring
    for part, sets in zip(model.design.group_fits, model.risk_sets, strict=True):
        if part.transform.shape[1] < 2 or sets.times[0] >= last_horizon:
            continue
        subjects = sample.sampling.subjects[None, part.rows]
        censored, at_risk = sets.of_events(subjects)[0], sets.at_risk(subjects)[0]
        at = int((censored * (censored >= at_risk / 2)).argmax())
        if censored[at] >= max(at_risk[at] / 2, censored.sum() / 10, FEW):
            time, share = label(sets.times[at]), censored[at] / censored.sum()
            text = (
                f"At time {time}, most of those still followed are censored at once: {share:.0%} of the censoring"
                f"{part.label and ' among '}{part.label}. That pulls the censoring model's coefficients towards 0, "
                "which biases the weights at every time. If follow-up was ended then by design,"
            )
            earlier = " with 'horizons' no later" * bool(sets.times[at] < last_horizon)
            yield Note(f"{text} write 'end_of_study: {time}'{earlier}.", CAUTION, topic=f"end of study at {time}")
            return


def cox_coefficients(models: Models) -> Diagnostics:
    coefficients = []
    for design in (models.censoring.design, models.event.design, models.competing.design):
        for part in (part for part in design.group_fits if part.coefficients is not None):
            values = np.where(np.abs(part.transform).sum(axis=1) > 0, part.transform @ part.coefficients, np.nan)
            for term, value in zip(design.columns[1:], values[1:], strict=True):
                coefficients.append([str(design.name), part.label or None, term, value])
    columns = ["model", "among", "term", "coefficient"]
    table = ResultTable([dict(zip(columns, row, strict=True)) for row in coefficients], columns, text=["among"])
    return Diagnostics({"coefficients": table})
