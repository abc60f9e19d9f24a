"""Arms with too few clusters, or too few events, for their intervals to hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from drflow.errors import count
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

FEW = 10
# The sandwich is too small below the first number of clusters, and below the second in an arm the jackknife is too.
FEW_FOR_SANDWICH, FEW_FOR_JACKKNIFE = 30, 4


def scarcity_notes(
    arms: Iterable[tuple[str, Array]],
    outcome: Array,
    family: str,
    sampling: SamplingDesign,
    visit: str | float | None = None,
) -> Iterator[Note]:
    """`arms` holds each one's label and members. A label is empty where there is only one."""
    for label, members in arms:
        observed, where = members & ~np.isnan(outcome), f" among {label}" if label else ""
        where += "" if visit is None else f" at visit {visit}"
        if sampling.cluster is not None and (clusters := len(np.unique(sampling.cluster[observed]))) < FEW:
            note = _few_clusters(f"outcomes{where} come from only {count(clusters, 'cluster')}", clusters)
            yield replace(note, topic=f"few clusters: {label}", visit=visit)
        if family == "gaussian" or (family == "binomial" and not np.isin(outcome[observed], (0, 1)).all()):
            continue
        subjects, events = sampling.subjects[observed].sum(), float(sampling.subjects[observed] @ outcome[observed])
        what, number = "event", events
        if family == "binomial" and subjects - events < events:
            what, number = "non-event", subjects - events
        if number == 0:
            yield Note(
                f"There is no {what} in the {count(subjects, 'subject')}{where}. That leaves the chance of one "
                f"anywhere up to about {min(3 / subjects, 1):.2g} (the rule of three), and no standard error here "
                "counts that. Report the counts, with an exact interval.",
                SERIOUS,
                topic=f"no {what}: {label}",
                visit=visit,
            )
        elif number < FEW:
            text = f"The {count(subjects, 'subject')}{where} have only {count(number, what)}."
            text += " Intervals and p-values are rough with so few: report the counts too."
            yield Note(text, CAUTION, topic=f"few {what}s: {label}", visit=visit)


def _few_clusters(finding: str, clusters: int) -> Note:
    if clusters >= FEW_FOR_JACKKNIFE:
        return Note(f"The {finding}, which says little of how clusters vary. Report their number.", CAUTION)
    text = f"The {finding}, which is too few to show how clusters vary. No method mends such an interval or p-value:"
    return Note(f"{text} do not rest a conclusion on them.", SERIOUS, narrows=f"the {finding}")


def cluster_notes(sampling: SamplingDesign, jackknifed: bool) -> Iterator[Note]:
    if sampling.stratified or sampling.cluster is None:
        return
    if (clusters := len(sampling.multiplicities)) < FEW_FOR_SANDWICH:
        few = f"only {clusters} clusters"
        if jackknifed:
            yield Note(f"With {few}, rely on the jackknife's intervals: the bootstrap's would be too narrow.")
        else:
            text = f"With {few}, standard errors from the sandwich tend to be too small. Remove 'standard_errors'."
            yield Note(text, CAUTION, narrows=f"it is the sandwich's, with {few}")
