"""From the results of the imputed copies to those of the study."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from drflow.diagnostics.second_opinion.review import Opinion, Shift
from drflow.errors import count
from drflow.inference.intervals import estimates_table
from drflow.inference.terms import Term
from drflow.pipeline.combining import Findings
from drflow.pipeline.pooled_tables import IDENTITY, most_influential, pooled_rows, pooled_table, with_spread_between
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, SERIOUS, Note, worst_first
from drflow.results.results import Results
from drflow.results.tables import Tables


def pooled_estimates(copies: Sequence[pd.DataFrame], terms: Mapping[str, Term], level: float) -> pd.DataFrame:
    return estimates_table(pooled_rows(copies, IDENTITY, terms, level))


def pooled(copies: Sequence[Findings], level: float) -> Findings:
    results = [copy.results for copy in copies]
    terms = {name: term for copy in results for name, term in copy.terms.items()}
    rows = pooled_rows([copy.estimates for copy in results], IDENTITY, terms, level)
    information = pd.DataFrame(rows).reindex(columns=[*IDENTITY, "missing_information"])
    deviations = [copy.deviations for copy in results if copy.deviations is not None]
    whole = replace(
        results[0],
        estimates=estimates_table(rows),
        terms=terms,
        tables=Tables.of(_tables(results, terms, level) | {"missing_information": information}),
        notes=worst_first(_notes([copy.notes for copy in results])),
        deviations=np.mean(deviations, axis=0) if len({each.shape for each in deviations}) == 1 else None,
    )
    return Findings(whole + Diagnostics(notes=list(_about_pooling(whole, len(copies)))), _opinion(copies))


def _tables(results: Sequence[Results], terms: Mapping[str, Term], level: float) -> dict[str, pd.DataFrame]:
    by_name: dict[str, list[pd.DataFrame]] = {}
    for copy in results:
        for name, table in copy.tables.items():
            by_name.setdefault(name, []).append(table)
    # Each copy's bootstrap shows only a part of the uncertainty.
    by_name.pop("bootstrap_distribution", None)
    tables = {name: pooled_table(copies, terms, level) for name, copies in by_name.items()}
    each = pd.concat({at: copy.estimates for at, copy in enumerate(results, 1)}, names=["imputation"])
    tables["imputations"] = each.reset_index("imputation").reset_index(drop=True)
    if "visit_covariance" in tables:
        tables["visit_covariance"] = with_spread_between(tables["visit_covariance"], tables["imputations"])
    if len(tables.get("influential_rows", [])):
        tables["influential_rows"] = most_influential(by_name["influential_rows"], tables["influential_rows"])
    return tables


def _notes(by_copy: Sequence[Sequence[Note]]) -> Iterator[Note]:
    """Those that differ only in their numbers are said once, in the words of the first copy that has them."""
    times = Counter(text for notes in by_copy for text in set(map(gist, notes)))
    said = set[str]()
    for notes in by_copy:
        for note in (note for note in notes if gist(note) not in said):
            number = times[gist(note)]
            in_most = 2 * number > len(by_copy)
            some = f" This holds in {number} of the {len(by_copy)} imputed copies." if number < len(by_copy) else ""
            if in_most or not note.tested:
                yield replace(note, text=note.text + some, narrows=note.narrows if in_most else "")
        said.update(map(gist, notes))


def gist(note: Note) -> str:
    """Its text without the numbers."""
    return re.sub(r"(?<![\w\[])[-\d][\d.,e-]*", "", note.text)


def _about_pooling(results: Results, copies: int) -> Iterator[Note]:
    estimates, information = results.estimates, results.tables["missing_information"]
    each = results.tables["imputations"].groupby("estimator")["estimate"].count()
    for name, rows in estimates.groupby("estimator", sort=False):
        if each[name] > copies * rows["estimate"].count():
            yield Note(f"{name} has no pooled value where any copy lacks one: see the table 'imputations'.", SERIOUS)
    first = information[information["estimator"] == estimates["estimator"].iloc[0]]["missing_information"]
    # The estimate's Monte Carlo error is sqrt(fraction / copies) standard errors (White et al., 2011).
    if (fraction := first.max()) > 2 * copies / 100:
        yield Note(
            f"Up to {fraction:.0%} of the information is missing, so with {count(copies, 'copy', 'copies')} the "
            f"estimates depend on the draws. Use about {round(100 * fraction, -1):.0f} imputations.",
            CAUTION,
        )


def _opinion(copies: Sequence[Findings]) -> Opinion | None:
    """The mean shifts, and the verdict of most copies."""
    opinions = [copy.opinion for copy in copies if copy.opinion is not None]
    if not opinions or any(opinion.skipped for opinion in opinions):
        return next((opinion for opinion in opinions if opinion.skipped), None)
    wrong = 2 * sum(opinion.outcome_model_is_wrong for opinion in opinions) > len(opinions)
    typical = next(opinion for opinion in opinions if opinion.outcome_model_is_wrong == wrong)
    by_term = {
        name: [list(vars(each.shifts[name]).values()) for each in opinions if name in each.shifts]
        for name in typical.shifts
    }
    return replace(typical, shifts={name: Shift(*np.mean(shifts, axis=0)) for name, shifts in by_term.items()})
