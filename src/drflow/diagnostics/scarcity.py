"""Arms with too few clusters, or too few events, for their intervals to hold."""

from collections.abc import Iterable, Iterator

import numpy as np

from drflow.errors import count
from drflow.inference.resampling import SamplingDesign
from drflow.inference.solvers import Array
from drflow.results.notes import CAUTION, SERIOUS, Note

FEW = 10


def scarcity_notes(
    arms: Iterable[tuple[str, Array]], outcome: Array, family: str, sampling: SamplingDesign
) -> Iterator[Note]:
    """`arms` holds each one's label and members. A label is empty where there is only one."""
    for label, members in arms:
        observed, where = members & ~np.isnan(outcome), f" among {label}" if label else ""
        if label and sampling.cluster is not None and (clusters := len(np.unique(sampling.cluster[observed]))) < FEW:
            yield Note(
                f"The outcomes{where} come from only {count(clusters, 'cluster')}, which is too few to show how "
                "clusters vary. Intervals will be too narrow and p-values too small: do not rest a conclusion on them.",
                SERIOUS if clusters < FEW / 2 else CAUTION,
            )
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
            )
        elif number < FEW:
            text = f"The {count(subjects, 'subject')}{where} have only {count(number, what)}."
            yield Note(f"{text} Intervals and p-values are rough with so few: report the counts too.", CAUTION)
