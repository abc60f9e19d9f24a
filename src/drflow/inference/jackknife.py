"""The delete-one jackknife, with Satterthwaite's degrees of freedom.

With G independent units, let m_g be a term on its interval's scale after every model is refitted without unit g, and
d_g = sqrt((G - 1) / G) (m_g - mean m). Then the variance is sum d^2, and

    df = min(G - 1, 2 (sum d^2)^2 / (sum d^4 - (sum d^2)^2 / G)),

which is small when a few units make up most of the variance. In a stratified sample, G and the mean are those of
the unit's stratum, and G - 1 in df is the units less the strata.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drflow.inference.estimation import Estimate, SmallSampleError, Task, refit
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.solvers.memory import reusing_memory
from drflow.inference.terms import NEGLIGIBLE, RATIOS, Term

# Beyond this many units the sandwich is about as good, and much quicker.
FEW_UNITS = 500


@reusing_memory()
def jackknife(
    estimates: Sequence[Estimate], tasks: Sequence[Task], sampling: SamplingDesign, batch_size: int
) -> list[Estimate]:
    """The estimates of these tasks, with the jackknife's errors."""
    deletions, units = range(len(sampling.multiplicities)), sampling.multiplicities
    by_task: list[list[Array]] = [[] for _ in tasks]
    for start in deletions[::batch_size]:
        batch = Batch(sampling.delete(deletions[start : start + batch_size]))
        for pieces, (function, problem), estimate in zip(by_task, tasks, estimates, strict=True):
            parameters = refit(function, problem, batch)
            unsolved = np.full((1, len(batch.weights), len(np.asarray(estimate.parameters))), np.nan)
            pieces.append(unsolved if parameters is None else parameters)
    strata = np.zeros(len(units), dtype=int) if sampling.stratified is None else np.asarray(sampling.stratified.strata)
    return [
        _with_errors(found, _joined(pieces), units, strata) for found, pieces in zip(estimates, by_task, strict=True)
    ]


def _joined(pieces: list[Array]) -> Array:
    splits = max(map(len, pieces))
    return np.concatenate([np.broadcast_to(piece, (splits, *piece.shape[1:])) for piece in pieces], axis=1)


@np.errstate(all="ignore")
def _with_errors(estimate: Estimate, deleted: Array, units: Array, strata: Array) -> Estimate:
    """`deleted` holds the parameters (splits into folds, deletions, p)."""
    errors = [_error(term, estimate, deleted, units, strata) for term in estimate.estimand.terms]
    solved = np.isfinite(deleted).all(axis=(0, 2))
    covariance = estimate.covariance
    if solved.all():
        d = _deviations(deleted.mean(axis=0).T, units, strata)
        covariance = d * units @ d.T
    return replace(estimate, covariance=covariance, jackknife=errors)


def _deviations(m: Array, units: Array, strata: Array) -> Array:
    """d, for each row of values (rows, deletions)."""
    sizes = np.bincount(strata, units)
    means = np.array([np.bincount(strata, units * row) for row in m]) / sizes
    return np.sqrt(1 - 1 / sizes[strata]) * (m - means[:, strata])


def _error(term: Term, estimate: Estimate, deleted: Array, units: Array, strata: Array) -> SmallSampleError:
    assert estimate.parameters is not None
    values = np.array([term.value(split) for split in deleted])
    solved = np.isfinite(values).all(axis=0)
    unsolved, values, units, strata = int(units[~solved].sum()), values[:, solved], units[solved], strata[solved]
    if (size := units.sum()) < 2:
        return SmallSampleError(np.nan, np.nan, unsolved)
    m, slope = _on_interval_scale(term, values, term.value(estimate.parameters[None])[0])
    means = np.average(m, axis=1, weights=units)
    squares = (_deviations(m, units, strata) ** 2).mean(axis=0)
    variance = units @ squares
    shares = squares / variance
    unevenness = units @ shares**2 - 1 / size
    df = min(np.fmin(size - 1, estimate.df), 2 / unevenness if unevenness > 0 else np.inf)
    # Repeated cross-fitting adds the spread between its splits.
    error = slope * np.sqrt(variance + means.var())
    if unsolved and estimate.covariance is not None:
        # The deletions that failed are the ones that would have moved it most.
        gradient = term.gradient(estimate.parameters[None])[0]
        error = max(error, np.sqrt(gradient @ estimate.covariance @ gradient))
    return SmallSampleError(float(error), float(df), unsolved)


def _on_interval_scale(term: Term, values: Array, estimate: float) -> tuple[Array, float]:
    """With the factor that takes an error back. A risk that a deletion puts on the edge keeps its own scale."""
    if term.kind in RATIOS:
        return np.log(values), estimate
    if term.kind == "risk" and (np.minimum(values, 1 - values) > NEGLIGIBLE).all():
        return np.log(values / (1 - values)), estimate * (1 - estimate)
    return values, 1.0
