"""The parametric working models: their coefficients, and how much they explain."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from drflow.diagnostics.cohorts import Followed
from drflow.errors import NoSolution
from drflow.inference.solvers import Array
from drflow.models.learning.learned import Learned
from drflow.models.mechanisms.mechanism import Mechanism
from drflow.models.mechanisms.multinomial import MultiTreatment
from drflow.models.regression import Fit, WorkingModel
from drflow.models.sequential.recursion import sequential_regressions
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable

# A fit group's coefficients, and the row that describes its fit.
_Part = tuple[list[dict[str, Any]], list[Any]]
FIT_COLUMNS = ["model", "among", "family", "rows", "coefficients", "explained_share"]


def working_model_tables(followed: Followed) -> Diagnostics:
    """Over several steps, the outcome models are those that lead back from the last outcome."""
    batch, problem, weights = followed.batch, followed.problem, followed.sampling.weights
    parts: list[_Part] = []
    regressions = []
    with contextlib.suppress(NoSolution):
        _, last = sequential_regressions(batch, problem, lambda step: step.ordinary_fit().prediction)[-1]
        regressions = [regression for regression, _ in last]
    for index, step in enumerate(problem.steps):
        for mechanism in step.mechanisms:
            parts += _of_mechanism(mechanism, followed)
        if regressions and isinstance(fit := regressions[index].ordinary_fit(), Fit):
            parts += _parts(fit, np.ravel(regressions[index].response), weights)
    return _tables(parts)


def mechanism_tables(mechanism: Mechanism, followed: Followed) -> Diagnostics:
    return _tables(_of_mechanism(mechanism, followed))


def _of_mechanism(mechanism: Mechanism, followed: Followed) -> list[_Part]:
    if not isinstance(model := mechanism.model, WorkingModel):
        return []
    if isinstance(mechanism, MultiTreatment):
        return [_multinomial(mechanism, followed)]
    return list(_parts(model.refit(followed.batch), model.fitted_response, followed.sampling.weights))


def fitted_model(fit: Fit, response: Array, weights: Array) -> Diagnostics:
    return _tables(list(_parts(fit, response, weights)))


def _parts(fit: Fit, response: Array, weights: Array) -> Iterator[_Part]:
    model = fit.model
    for part, basis, beta in zip(model.group_fits, model.bases, fit.coefficients, strict=True):
        if not len(part.rows):
            continue
        y, shares = response[part.rows], weights[part.rows] / weights[part.rows].sum()
        mean = model.family.mean(basis.columns @ beta[0])
        left, whole = (shares @ _deviance(model.family_name, y, m) for m in (mean, np.asarray(shares @ y)))
        explained = 1 - left / whole if np.ptp(y) > 0 else np.nan
        coefficients = list(_coefficients(model, part.label, part.transform @ beta[0], part.transform))
        yield coefficients, [str(model.name), part.label or None, model.family_name, len(y), basis.size, explained]


def _multinomial(mechanism: MultiTreatment, followed: Followed) -> _Part:
    model, weights = mechanism.model, followed.sampling.weights
    transform = model.group_fits[0].transform
    by_level = mechanism.raw_coefficients().items()
    rows = [row for label, values in by_level for row in _coefficients(model, label, values, transform)]
    shares = np.bincount(mechanism.codes, weights) / weights.sum()
    fitted, constant = mechanism.probability(followed.batch).taken[0], shares[mechanism.codes]
    explained = 1 - (weights @ np.log(fitted)) / (weights @ np.log(constant))
    size = transform.shape[1] * (mechanism.levels - 1)
    return rows, [str(model.name), None, "multinomial", len(weights), size, explained]


def _coefficients(model: WorkingModel, among: str, values: Array, transform: Array) -> Iterator[dict[str, Any]]:
    """A column that the fit leaves out has no coefficient."""
    for name, value, used in zip(model.columns, values, np.abs(transform).sum(axis=1) > 0, strict=True):
        yield {"model": str(model.name), "among": among or None, "term": name, "coefficient": value if used else np.nan}


def _deviance(family: str, y: Array, mean: Array) -> Array:
    if family == "gaussian":
        return (y - mean) ** 2

    def divergence(observed: Array, fitted: Array) -> Array:
        return observed * np.log(np.maximum(observed, 1e-300) / np.maximum(fitted, 1e-300))

    return divergence(y, mean) + (divergence(1 - y, 1 - mean) if family == "binomial" else mean - y)


def _tables(parts: list[_Part]) -> Diagnostics:
    if not parts:
        return Diagnostics()
    coefficients = ResultTable(
        [row for rows, _ in parts for row in rows], ["model", "among", "term", "coefficient"], text=["among"]
    )
    fits = ResultTable([dict(zip(FIT_COLUMNS, row, strict=True)) for _, row in parts], FIT_COLUMNS, text=["among"])
    return Diagnostics({"coefficients": coefficients, "model_fit": fits})


def described(models: Sequence[WorkingModel | Learned]) -> Diagnostics:
    """What was fitted, defaults and additions included. A model that no row needed is left out."""
    models = [
        model for model in models if isinstance(model, Learned) or any(len(part.rows) for part in model.group_fits)
    ]
    rows = [
        {"model": str(model.name), "family": model.family_name, "formula": model.formula}
        | ({"learner": model.method} if isinstance(model, Learned) else {"strata": len(model.group_fits)})
        for model in models
    ]
    table = ResultTable(rows, ["model", "family", "learner", "strata", "formula"], text=["learner"])
    return Diagnostics({"models": table}, models=[model.name for model in models])
