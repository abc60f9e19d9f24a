"""Repeating the estimators with other case weights, in batches: the jackknife and the bootstrap."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from drflow.data.sample import Sample
from drflow.data.study.schema import Study
from drflow.estimators.table import LARGEST_BATCH, Estimator
from drflow.inference import estimation
from drflow.inference.estimation import Estimate
from drflow.inference.jackknife import FEW_UNITS, jackknife
from drflow.inference.solvers import Array
from drflow.pipeline.analysis import Analysis
from drflow.pipeline.combining import Estimated, Shard
from drflow.pipeline.design import Design

# A batch holds about this many numbers in each of its larger arrays.
BATCH_NUMBERS = 4_000_000


def _refits(design: Design, analysis: Analysis, estimates: Sequence[Estimate]) -> dict[int, estimation.Task]:
    """What to repeat with other weights, by the estimate's position.

    An estimator without a full-sample solution has nothing to report, and its replicates fail slowly.
    """
    return {
        position: (design.estimators[found.estimator].function, problem)
        for position, (found, problem) in enumerate(zip(estimates, cycle(analysis.problems)))
        if found.parameters is not None and found.method != "none"
    }


def _batch_size(analysis: Analysis, sample: Sample, entry: Estimator) -> int:
    width = analysis.targets_width if entry.takes_targets else analysis.wide_width if entry.wide else analysis.width
    return int(np.clip(BATCH_NUMBERS // (sample.sampling.size * width), 1, LARGEST_BATCH))


def takes_jackknife(sample: Sample, study: Study) -> bool:
    if study.standard_errors == "auto":
        return not (study.strata or study.replicate_weights) and bool(sample.sampling.multiplicities.sum() <= FEW_UNITS)
    return study.standard_errors == "jackknife"


def with_jackknife(
    design: Design, analysis: Analysis, sample: Sample, estimates: list[Estimate], shown: Sequence[str]
) -> list[Estimate]:
    tasks = _refits(design, analysis, estimates)
    size = min(_batch_size(analysis, sample, design.estimators[found.estimator]) for found in estimates)
    positions = [position for position in tasks if estimates[position].estimator in shown]
    redone = jackknife([estimates[at] for at in positions], [tasks[at] for at in positions], sample.sampling, size)
    by_position = dict(zip(positions, redone, strict=True))
    return [by_position.get(position, found) for position, found in enumerate(estimates)]


def bootstrap(
    design: Design, analysis: Analysis, sample: Sample, estimated: Estimated, study: Study, replicates: range
) -> Shard:
    """An estimator's batches have the same size beside any others, so that not even its rounding depends on them."""
    estimates, draws = estimated.estimates, dict[int, Array]()
    tasks = _refits(design, analysis, estimates)
    sizes = {at: _batch_size(analysis, sample, design.estimators[estimates[at].estimator]) for at in tasks}
    for size in set(sizes.values()):
        alike = {at: task for at, task in tasks.items() if sizes[at] == size}
        terms = estimation.bootstrap(list(alike.values()), sample.sampling, study.seed, replicates, size)
        draws |= zip(alike, terms, strict=True)
    by_estimator: dict[str, list[Array]] = {}
    for at, found in enumerate(estimates):
        failed = np.full((len(replicates), len(found.estimand.terms)), np.nan)
        by_estimator.setdefault(found.estimator, []).append(draws.get(at, failed))
    return Shard(replicates.start, by_estimator)
