"""One working model for all visits: `share_coefficients`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drflow.data.formulas.tokens import quote
from drflow.data.matrix import Matrices
from drflow.data.sample import Sample
from drflow.designs.shared.visits.panel import Panel


def shared_matrices(panel: Panel, by_visit: Sequence[Matrices]) -> Matrices:
    """The visits' rows one after another. Columns of the same name are one; each visit keeps its own intercept."""
    names = [[_relative(panel, name, visit) for name in own.names] for visit, own in enumerate(by_visit)]
    position = {name: index for index, name in enumerate(dict.fromkeys(name for own in names for name in own))}
    matrix = np.zeros((len(by_visit), panel.size, len(position)))
    for visit, own in enumerate(by_visit):
        matrix[visit][:, [position[name] for name in names[visit]]] = own.observed
    stacked = matrix.reshape(-1, len(position))
    categorical = [name for own in by_visit for name in own.categorical]
    notes, counts = [note for own in by_visit for note in own.notes], np.tile(panel.units.subjects, len(by_visit))
    return Matrices(list(position), stacked, [stacked], notes, categorical, counts)


def _relative(panel: Panel, name: str, visit: int) -> str:
    """In wide data, an earlier outcome is known by how far back it lies."""
    if name == "Intercept":
        return f"Intercept at {panel.labels[visit]}"
    if panel.long or not visit:
        return name
    lags = {way: visit - at for at, own in enumerate(panel.labels[:visit]) for way in (quote(str(own)), str(own))}
    pattern = rf"(?<![\w.])({'|'.join(map(re.escape, sorted(lags, key=len, reverse=True)))})(?![\w.])"
    return re.sub(pattern, lambda match: f"lag(outcome, {lags[match[1]]})", name)


def repeated_sample(sample: Sample, visits: Sequence[int]) -> Sample:
    """The subjects once for each of these visits, with its outcome."""
    if len(visits) == 1:
        return replace(sample, outcomes=[sample.outcomes[visits[0]]])
    units, arms = sample.units, sample.arms
    return replace(
        sample,
        units=units.take(np.tile(np.arange(units.size), len(visits))),
        outcomes=[np.concatenate([sample.outcomes[visit] for visit in visits])],
        arms=arms and replace(arms, codes=np.tile(arms.codes, len(visits))),
    )
