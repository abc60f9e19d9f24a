"""The result that a report opens with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.inference.cells import GAMMAS, matching, nearest_zero
from drflow.inference.terms import Term
from drflow.results.results import Results


@dataclass(frozen=True)
class Headline:
    term: Term
    rows: pd.DataFrame  # the term at the last visit and the gamma nearest to zero, by every estimator
    grid: pd.DataFrame  # the same by the first estimator, at every gamma
    title: str = ""  # the term in a report's words

    @property
    def lead(self) -> Any:
        return self.rows.iloc[0]

    def select(self, table: pd.DataFrame | None, *columns: str) -> pd.DataFrame:
        """The rows of a table that share the headline's gamma, and its value in these columns."""
        return pd.DataFrame() if table is None else matching(table, self.lead, [*columns, *GAMMAS])


def headline(results: Results, study: Study, wanted: str = "") -> Headline:
    """The term `wanted` if there is one, and otherwise the most telling."""
    terms = [results.terms[name] for name in results.estimates["term"].unique()]
    term = results.terms.get(wanted) or _main_term(terms, {*study.roles().exposures, *study.derived_exposures})
    rows = results.estimates[results.estimates["term"] == term.name]
    rows = matching(rows, rows.iloc[-1], ["visit"])
    return Headline(term, nearest_zero(rows), matching(rows, rows.iloc[0], ["estimator"]))


def _main_term(terms: list[Term], exposures: set[str]) -> Term:
    """A contrast, or a mean; of a target model, the plainest term in what the study asks about."""
    preferences: list[Callable[[Term], object]] = [
        lambda term: term.kind == "difference",
        lambda term: len(term.origin.factors) == 1 and term.origin.factors[0] in exposures,
        lambda term: exposures.intersection(term.origin.columns),
        lambda term: term.origin.factors,
    ]
    return next((term for preferred in preferences for term in terms if preferred(term)), terms[0])
