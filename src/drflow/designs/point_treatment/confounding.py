"""How far an unmeasured confounder could move a difference in means (Chernozhukov et al., 2022).

The difference is E[alpha Y], with alpha the signed inverse probability weight. Let sigma2 be the mean squared residual
of the outcome model, and nu2 = E[alpha^2]. A confounder that explains a share c_y of sigma2, and a share c_d of what
the variance of the weights would be with it, moves the difference by at most

    sqrt(sigma2 nu2) sqrt(c_y c_d / (1 - c_d)).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from drflow.data.sample import Sample
from drflow.errors import InputError
from drflow.inference.cells import matching
from drflow.inference.resampling import Batch
from drflow.inference.solvers import Array
from drflow.models.sequential.problem import Problem
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import Note
from drflow.results.results import Results
from drflow.results.tables import ResultTable

MOST_BENCHMARKS = 12
# The benchmarks refit the models, to at most this many subjects.
MOST_SUBJECTS = 20_000
COLUMNS = ["term", "robustness_value", "benchmark", "low", "high", "c_y", "c_d", "sigma2", "nu2"]
Scales = tuple[float, dict[str, float]]


def scales(problem: Problem, weights: Array) -> Scales:
    """sigma2, and each difference's nu2 by its debiased form En[2 (alpha(a) - alpha(reference)) - alpha^2]."""
    batch, (step,) = Batch(weights[None], full_sample=True), problem.steps
    residual = problem.outcomes[0].values - step.model.refit(batch).prediction.taken[0]
    members = np.ones(len(weights)) if problem.members is None else problem.members
    share, inverse, nu2 = np.average(members, weights=weights), step.inverse(batch), {}
    for term in (term for term in problem.estimand.terms if term.kind == "difference"):
        compared = step.uncensored & (step.mechanisms[0].took(term.index) | step.mechanisms[0].took(term.reference))
        squares = np.average((compared * inverse.taken[0]) ** 2, weights=weights)
        debiased = 2 * np.average(members * (inverse.at(term.index) + inverse.at(term.reference))[0], weights=weights)
        nu2[term.name] = float(debiased - squares if debiased > squares else squares) / share**2
    return float(np.average(residual**2, weights=weights * step.uncensored)), nu2


def strengths(full: Scales, refitted: Callable[[str | None], Scales], covariates: list[str]) -> Diagnostics:
    """A benchmark's c_y and c_d come from how the scales change when the models are refitted without it."""
    shared = {term: {"term": term, "sigma2": full[0], "nu2": nu2} for term, nu2 in full[1].items()}
    rows, notes = [], []
    try:
        with_all = refitted(None) if covariates else full
        for name, (sigma2, nu2) in zip(covariates, map(refitted, covariates), strict=True):
            for term, row in shared.items():
                c_y, c_d = np.clip(np.divide([sigma2, with_all[1][term]], [with_all[0], nu2[term]]) - 1, 0, 1)
                rows.append(row | {"benchmark": name, "c_y": c_y, "c_d": c_d})
    except InputError as error:
        notes.append(Note(f"The bounds for an unmeasured confounder lack some benchmarks, whose refit failed. {error}"))
    return Diagnostics(
        {"confounding_bounds": ResultTable(rows or list(shared.values()), COLUMNS, ["benchmark"])}, notes
    )


def likeliest_confounders(covariates: Mapping[str, Mapping[str, Array]], sample: Sample) -> list[str]:
    """Of many covariates, each with its columns, those that are most correlated with both treatment and outcome."""
    if len(covariates) <= MOST_BENCHMARKS or sample.arms is None:
        return list(covariates)
    targets = pd.DataFrame(sample.arms.indicators).assign(outcome=sample.outcomes[0])

    def strength(name: str) -> float:
        correlations = [targets.corrwith(pd.Series(values)).abs().fillna(0) for values in covariates[name].values()]
        return max((row.iloc[:-1].max() * row.iloc[-1] for row in correlations), default=0.0)

    return sorted(covariates, key=strength, reverse=True)[:MOST_BENCHMARKS]


@np.errstate(all="ignore")
def largest_bias(sigma2: Any, nu2: Any, c_y: Any, c_d: Any) -> Any:
    return np.sqrt(sigma2 * nu2 * c_y * c_d / (1 - c_d))


def with_bounds(results: Results) -> Results:
    """About the first estimator's differences. The robustness value is the c_y = c_d whose bound reaches zero."""
    table = results.tables["confounding_bounds"]
    first = matching(results.estimates, results.estimates.iloc[0], ["estimator"]).set_index("term")
    estimate = table["term"].map(first["estimate"])
    bias, squared = (
        largest_bias(*(table[name] for name in ("sigma2", "nu2", "c_y", "c_d"))),
        estimate**2 / table["sigma2"] / table["nu2"],
    )
    value = (np.sqrt(squared**2 + 4 * squared) - squared) / 2
    table = table.assign(robustness_value=value, low=estimate - bias, high=estimate + bias)
    table = table.loc[bias.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
    return results.with_table("confounding_bounds", table)
