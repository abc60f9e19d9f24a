"""One working model for all visits: `share_coefficients`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from drflow.data.matrix import Matrices
from drflow.data.rows import Rows
from drflow.data.sample import Sample
from drflow.designs.shared.visits.panel import Panel
from drflow.models.specification import Specification


def shared_matrices(panel: Panel, models: Sequence[tuple[Specification, Rows]]) -> Matrices:
    """The visits' rows one after another. Columns of the same name are one; each visit keeps its own intercept."""
    by_visit = [_relative(panel, model, visit).matrices(rows) for visit, (model, rows) in enumerate(models)]
    names = [[f"Intercept at {label}", *block.names[1:]] for label, block in zip(panel.labels, by_visit, strict=True)]
    origins = dict(zip(chain(*names), chain(*(block.origins for block in by_visit)), strict=True))
    matrix = np.zeros((len(by_visit), panel.size, len(origins)))
    for visit, block in enumerate(by_visit):
        matrix[visit][:, list(map(list(origins).index, names[visit]))] = block.observed
    stacked, notes = matrix.reshape(-1, len(origins)), [note for block in by_visit for note in block.notes]
    counts = np.tile(panel.sampling.subjects, len(by_visit))
    return Matrices(list(origins), stacked, [stacked], notes, list(origins.values()), counts)


def _relative(panel: Panel, model: Specification, visit: int) -> Specification:
    """In wide data, an earlier outcome is known by how far back it lies."""
    lags = {str(name): f"lag(outcome, {visit - at})" for at, name in enumerate(panel.labels[:visit]) if not panel.long}
    factors = tuple(factor.aliased(lags) for factor in model.formula.factors)
    return replace(model, formula=replace(model.formula, factors=factors))


def repeated_sample(sample: Sample, visits: Sequence[int]) -> Sample:
    """The subjects once for each of these visits, with its outcome."""
    if len(visits) == 1:
        return replace(sample, outcomes=[sample.outcomes[visits[0]]])
    sampling, arms = sample.sampling, sample.arms
    return replace(
        sample,
        sampling=sampling.take(np.tile(np.arange(sampling.size), len(visits))),
        outcomes=[np.concatenate([sample.outcomes[visit] for visit in visits])],
        arms=arms and replace(arms, codes=np.tile(arms.codes, len(visits))),
    )
