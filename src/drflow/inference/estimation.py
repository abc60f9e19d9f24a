"""Running estimators: once with their sandwich, and over bootstrap replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from drflow.errors import NoSolution
from drflow.inference.cells import Cell
from drflow.inference.resampling import Batch, SamplingDesign
from drflow.inference.solvers import Array
from drflow.inference.solvers.autodiff import influence, stop_gradient
from drflow.inference.solvers.memory import reusing_memory
from drflow.inference.surveys import Replication
from drflow.inference.terms import Term

# From case weights (R, n) and one of the design's problems to parameters (R, p).
EstimatorFunction = Callable[[Batch, Any], Array]
FIRST_BATCH = 20
_UNSOLVED = "Its equations have no finite solution in these data. Simplify the models, or use another estimator."


@dataclass(frozen=True)
class Estimand:
    """What one call of an estimator reports on."""

    terms: list[Term]
    cell: Cell = field(default_factory=Cell)
    point: tuple[float, ...] = ()  # the gammas as the study's grid lists them

    def at(self, point: Sequence[float], gammas: Sequence[float]) -> "Estimand":
        return Estimand(self.terms, Cell(self.cell.visit, *gammas), tuple(point))


class Estimable(Protocol):
    @property
    def estimand(self) -> Estimand: ...


@dataclass(frozen=True)
class SmallSampleError:
    """Of one term, from the jackknife."""

    std_error: float
    df: float
    unsolved: int  # the units without which the term has no value


@dataclass(frozen=True)
class Estimate:
    estimator: str
    estimand: Estimand
    parameters: Array | None = None
    covariance: Array | None = None
    note: str = ""
    method: str = "sandwich"  # of the covariance; "none" if not even the bootstrap is valid
    jackknife: Sequence[SmallSampleError] = ()  # for each term
    df: float = np.nan  # of a survey's design
    replication: Replication | None = None  # if its replicates are a survey's, and not the bootstrap's
    deviations: Array | None = None  # kept for a subgroup: see `SamplingDesign.deviations`

    @property
    def fewest_df(self) -> float:
        """For what is derived from several of its terms."""
        return min((term.df for term in self.jackknife), default=self.df)


@dataclass(frozen=True)
class Repeats:
    """One problem under several splits into folds. Its estimate is the average of theirs."""

    problems: Sequence[Estimable]

    @property
    def estimand(self) -> Estimand:
        return self.problems[0].estimand


Task = tuple[EstimatorFunction, Estimable]


def solved(result: Array, reason: str) -> Array:
    """Pass on a solver's result (R, ...), unless no replicate has one: then say why."""
    numbers = stop_gradient(result)
    if not np.isfinite(numbers.reshape(len(numbers), -1).sum(axis=1)).any():
        raise NoSolution(reason)
    return result


def estimate(
    name: str, function: EstimatorFunction, problem: Estimable, sampling: SamplingDesign, sandwich: bool
) -> Estimate:
    return estimate_with_influence(name, function, problem, sampling, sandwich)[0]


def estimate_with_influence(
    name: str, function: EstimatorFunction, problem: Estimable, sampling: SamplingDesign, sandwich: bool
) -> tuple[Estimate, Array | None]:
    if isinstance(problem, Repeats):
        return _averaged([estimate(name, function, split, sampling, sandwich) for split in problem.problems]), None
    remarks: list[str] = []

    def run(weights: Array) -> Array:
        return solved(function(Batch(weights, full_sample=True, remarks=remarks), problem), _UNSOLVED)

    try:
        with np.errstate(all="ignore"):
            parameters, derivatives = (
                influence(run, sampling.weights) if sandwich else (run(sampling.weights[None])[0], None)
            )
        covariance = None if derivatives is None else sampling.covariance(derivatives)
        estimand = replace(problem.estimand, terms=_reached(problem, parameters))
        note, replication = " ".join(dict.fromkeys(remarks)), sampling.replication
        found = Estimate(name, estimand, parameters, covariance, note, df=sampling.df, replication=replication)
        return found, derivatives
    except NoSolution as failure:
        return Estimate(name, problem.estimand, note=str(failure)), None


def _averaged(splits: list[Estimate]) -> Estimate:
    """The variance is the splits' average, plus the spread between them (Chernozhukov et al., 2018)."""
    if failed := [split for split in splits if split.parameters is None]:
        return failed[0]
    values, covariances = np.array([split.parameters for split in splits]), [split.covariance for split in splits]
    covariance = None if covariances[0] is None else np.array(covariances).mean(axis=0) + np.cov(values.T, ddof=0)
    return replace(splits[0], parameters=values.mean(axis=0), covariance=covariance)


def _reached(problem: Estimable, parameters: Array) -> list[Term]:
    """An estimator that has no use for the last parameters leaves them out, and their terms with them."""
    return [term for term in problem.estimand.terms if term.index < parameters.shape[-1]]


@np.errstate(all="ignore")
def refit(function: EstimatorFunction, problem: Estimable, batch: Batch) -> Array | None:
    """The parameters (splits into folds, R, p), unless no replicate has any."""
    try:
        return np.array(
            [function(batch, split) for split in (problem.problems if isinstance(problem, Repeats) else [problem])]
        )
    except NoSolution:
        return None


@reusing_memory()
def bootstrap(
    tasks: Sequence[Task],
    sampling: SamplingDesign,
    seed: int,
    replicates: range,
    batch_size: int,
) -> list[Array]:
    """For each task, its terms in each replicate (R, terms). A replicate that fails is NaN."""
    results = [np.full((len(replicates), len(problem.estimand.terms)), np.nan) for _, problem in tasks]
    for block in _blocks(replicates, batch_size):
        batch = Batch(sampling.resample(seed, block))
        wanted = np.arange(max(block.start, replicates.start), min(block.stop, replicates.stop))
        for result, (function, problem) in zip(results, tasks, strict=True):
            if (splits := refit(function, problem, batch)) is not None:
                with np.errstate(all="ignore"):
                    parameters = splits.mean(axis=0)
                    values = [term.value(parameters) for term in _reached(problem, parameters)]
                result[wanted - replicates.start, : len(values)] = np.column_stack(values)[wanted - block.start]
    return [np.where(np.isfinite(result), result, np.nan) for result in results]


def _blocks(replicates: range, size: int) -> list[range]:
    """Batches that cover the replicates, and lie in the same places however these are sharded.

    A batch's shape affects rounding, which an ill-conditioned search can magnify. The first is split, for small runs.
    """
    edges = sorted({min(size, FIRST_BATCH), *range(0, replicates.stop + size, size)})
    return [range(low, high) for low, high in pairwise(edges) if high > replicates.start and low < replicates.stop]
