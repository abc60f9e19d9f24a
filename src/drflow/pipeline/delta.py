"""`delta`: the estimates with the missing outcomes shifted, and the shifts at which the conclusion changes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from drflow.data import roles
from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.data.study.trial import deltas, is_randomized
from drflow.diagnostics.failures import failure_notes
from drflow.errors import InputError, count
from drflow.inference import tipping
from drflow.inference.cells import DELTAS
from drflow.inference.intervals import Row, estimates_table
from drflow.inference.resampling import Batch
from drflow.inference.terms import Term
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.combining import Estimated
from drflow.pipeline.design import Design
from drflow.pipeline.shifted import Shiftable, ShiftedEstimator, Wanted
from drflow.pipeline.tipping_points import TIPPING_COLUMNS, tipping_points
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, SERIOUS, Note
from drflow.results.tables import ResultTable

# For each estimator and then each problem of an analysis, the rows of its terms.
Estimating = Callable[[Design, Analysis], list[list[Row]]]
# On the scale of a link, a larger delta is a slip: its exponential is beyond any odds or rate.
LARGEST_ON_A_LINK = 30


def lists_by_arm(sample: Sample, study: Study) -> list[list[float]]:
    """An arm that the study does not list stays at 0."""
    given, arms = deltas(study), sample.arms
    assert given is not None
    if isinstance(given, dict):
        assert arms is not None
        stated = {roles.position(arm, arms.labels, arms.column, "'delta' key"): given[arm] for arm in given}
        lists = [stated.get(arm, [0.0]) for arm in range(len(arms.labels))]
    else:
        lists = [given] * (len(arms.labels) if arms else 1)
    if sample.family != "gaussian" and max(abs(delta) for values in lists for delta in values) > LARGEST_ON_A_LINK:
        scale = "log odds" if sample.family == "binomial" else "log means"
        raise InputError(
            f"For this outcome 'delta' is a difference in {scale}. Keep it within {LARGEST_ON_A_LINK} of 0."
        )
    return [list(dict.fromkeys(values)) for values in lists]


@np.errstate(all="ignore")
def delta_adjusted(
    estimating: Estimating, design: Design, analysis: Analysis, sample: Sample, study: Study, estimated: Estimated
) -> Diagnostics:
    # Where the jackknife has every deletion, the sandwich would only take time.
    with_sandwich = {
        e.estimator for e in estimated.estimates if not e.jackknife or any(s.unsolved for s in e.jackknife)
    }
    entries = {
        entry.name: replace(ShiftedEstimator(**vars(entry)), sandwich=entry.name in with_sandwich)
        for entry in analysis.estimators
        if entry.needs != "none"
    }
    visits = [Shiftable.of(problem, is_randomized(study)) for problem in analysis.problems]

    def rows(names: Sequence[str], visits: Sequence[Shiftable], wanted: Sequence[Wanted]) -> list[Row]:
        problems, places = zip(*(visit.at(wanted) for visit in visits), strict=True)
        widths = analysis.width, analysis.wide_width, analysis.targets_width
        shifted = Analysis(problems, Diagnostics, *widths, testable=False)
        found = estimating(
            replace(design, estimators=entries), replace(shifted, estimators=[entries[n] for n in names])
        )
        return [by_term[place] for by_term in found for place in places[0]]

    lists, terms = lists_by_arm(sample, study), visits[-1].estimand.terms
    cells, wanted = zip(*_grid(lists, terms, sample), strict=True)
    adjusted = rows(list(entries), visits, wanted)
    table = pd.DataFrame(cells * (len(entries) * len(visits)), columns=DELTAS).join(estimates_table(adjusted))
    failed: list[Row] = [
        {name: row[name] for name in ("estimator", "estimate", "note", "out_of_range") if name in row}
        for row in adjusted
    ]
    failures = failure_notes(failed, estimated.replicates(study), "")
    notes = [Note(f"Along delta: {note.text}", CAUTION) for note in failures]
    rungs = tipping.rungs(sample.family, estimated.outcome_sd)
    tips = tipping_points(lambda wanted: rows(list(entries)[:1], visits[-1:], wanted), terms, lists, rungs)
    tips = [{"visit": visits[-1].estimand.cell.visit} | row for row in tips]
    tables = {"delta_adjusted": table, "tipping_points": ResultTable(tips, TIPPING_COLUMNS)}
    return Diagnostics(tables, [*notes, *_notes(visits[-1], sample, tips)])


def _grid(lists: list[list[float]], terms: Sequence[Term], sample: Sample) -> Iterator[tuple[Sequence[float], Wanted]]:
    """Each row's two deltas, and its term. Of several arms, a point has those whose list holds its delta."""
    if sample.arms is None:
        yield from (((delta, np.nan), (term, delta, delta)) for delta, term in product(lists[0], terms))
        return
    reference = sample.arms.reference
    others = dict.fromkeys(delta for arm, values in enumerate(lists) if arm != reference for delta in values)
    for delta, other, term in product(others, lists[reference], terms):
        if term.index == reference or delta in lists[term.index]:
            yield (delta, other), (term, other if term.index == reference else delta, other)


def _notes(last: Shiftable, sample: Sample, tips: list[dict[str, Any]]) -> Iterator[Note]:
    if sample.observed[-1].all():
        yield Note("No outcome is missing, so 'delta' changes nothing.")
    stuck = last.shifts[0].stuck(Batch(sample.sampling.weights[None], full_sample=True))
    if stuck.any():
        outcomes = count(sample.sampling.subjects[stuck].sum(), "missing outcome")
        bound = "a risk of 0 or 1" if sample.family == "binomial" else "a mean of 0"
        yield Note(
            f"The outcome model predicts {bound} for {outcomes}, "
            "which 'delta' all but leaves there, so the result looks firmer than it is. Use fewer terms; or fill in "
            "the worst case, and compare.",
            SERIOUS,
        )
    if any(np.isnan(row["delta"] + row["delta_reference"]) for row in tips):
        text = "Some tipping points could not be found, because the headline estimator has no interval there."
        yield Note(f"{text} List aipw first in 'estimators', or use fewer terms.", CAUTION)
