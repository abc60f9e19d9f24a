"""The two specification tests of Bang and Robins (2005, section 2.1)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drflow.inference.estimation import Estimate
from drflow.inference.intervals import two_sided_p
from drflow.inference.solvers import Array
from drflow.inference.terms import RATIOS
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, Note
from drflow.results.tables import ResultTable

COLUMNS = ["model", "estimator", "against", "term", "difference", "std_error", "statistic", "p_value", "note"]


def specification_tests(
    runs: Sequence[tuple[Estimate, Array]], robust: str, comparators: Mapping[str, str]
) -> Diagnostics:
    """A doubly robust estimate and one that trusts a single model differ by chance alone if that model is right.

    `comparators` gives, for each model, the estimator that trusts it. Both estimates come from the same replicates.
    """
    rows: list[dict[str, Any]] = []
    ours = [run for run in runs if run[0].estimator == robust]
    for model, comparator in comparators.items():
        for (first, first_draws), (second, second_draws) in zip(
            ours, (run for run in runs if run[0].estimator == comparator), strict=True
        ):
            terms = first.estimand.terms
            contrasts = any(term.kind == "difference" for term in terms)
            for position, term in enumerate(terms):
                if term.kind in RATIOS or (contrasts and term.kind != "difference"):
                    continue
                values = [
                    np.nan if e.parameters is None else term.value(e.parameters[None])[0] for e in (first, second)
                ]
                where = {"visit": first.estimand.cell.visit, "model": model, "estimator": robust, "against": comparator}
                test = _test(values[0] - values[1], first_draws[:, position], second_draws[:, position])
                rows.append(where | {"term": term.name} | test)
    return Diagnostics({"specification_tests": ResultTable(rows, COLUMNS)})


def failed_tests(tables: Mapping[str, pd.DataFrame]) -> Iterator[Note]:
    """From the finished table, so that with imputed copies the pooled tests decide."""
    if "against" not in (tests := tables.get("specification_tests", pd.DataFrame())):
        return
    truncated = "truncation" in tables and bool(tables["truncation"]["rows_changed"].any())
    for (model, robust, comparator), rows in tests.groupby(["model", "estimator", "against"], sort=False):
        if (smallest := rows["p_value"].min()) * rows["p_value"].count() < 0.05:
            text = f"{robust} and {comparator} differ by more than chance explains (p = {smallest:.2g})"
            yield suspect_model(model, f"{text}, so do not rely on {comparator}", truncated)


def suspect_model(model: str, evidence: str, truncated: bool) -> Note:
    """Truncated weights fail the propensity model's test even when that model is right."""
    if truncated and model.startswith("propensity"):
        text = f"'truncate' biases the weights: {evidence}. Remove it to test the {model} itself."
    else:
        text = f"The {model} looks wrong: {evidence}. Revise its terms."
    return Note(text, CAUTION, tested=True)


def _test(difference: float, first: Array, second: Array) -> dict[str, float | str]:
    usable = ~np.isnan(first - second)
    if np.isnan(difference) or usable.sum() < 2:
        return {"note": "not testable: an estimator failed"}
    spread = float((first - second)[usable].std(ddof=1))
    if spread <= 1e-7 * first[usable].std() + 1e-12 * np.abs(first[usable]).max():
        return {"difference": difference, "note": "not testable: the two estimators coincide"}
    statistic = difference / spread
    return {"difference": difference, "std_error": spread, "statistic": statistic, "p_value": two_sided_p(statistic)}
