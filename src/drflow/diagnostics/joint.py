"""The covariance of a term's estimates across visits."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from drflow.diagnostics import Diagnostics, tidy
from drflow.inference.estimation import Estimate
from drflow.inference.resampling import Units
from drflow.numerics import Array

COLUMNS = ["other_visit", "gamma", "gamma_reference", "estimator", "term", "covariance"]


@np.errstate(all="ignore")
def visit_covariance(by_visit: Sequence[tuple[Estimate, Array]], units: Units) -> Diagnostics:
    """From one estimator's estimates at one gamma, each with its derivatives with respect to the case weights."""
    if len(by_visit) < 2:
        return Diagnostics()
    first, rows = by_visit[0][0], []
    gammas = {name: getattr(first.estimand, name) for name in ("gamma", "gamma_reference")}
    shared = {name: np.nan if value is None else value for name, value in gammas.items()} | {
        "estimator": first.estimator
    }
    visits = [each.estimand.visit for each, _ in by_visit]
    for term in first.estimand.terms:
        influence = [term.gradient(each.parameters[None])[0] @ own for each, own in by_visit]  # type: ignore[index]
        for (visit, other), value in zip(
            product(visits, visits), units.covariance(np.array(influence)).flat, strict=True
        ):
            rows.append(shared | {"visit": visit, "other_visit": other, "term": term.name, "covariance": value})
    return Diagnostics({"visit_covariance": tidy(rows, COLUMNS)})
