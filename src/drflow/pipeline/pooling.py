"""From the results of the imputed copies to those of the study."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drflow.diagnostics.second_opinion.review import Opinion, Shift
from drflow.errors import count
from drflow.inference.cells import CELL
from drflow.inference.intervals import Row, estimates_table, wald
from drflow.inference.rubin import rubin
from drflow.inference.terms import Term
from drflow.pipeline.combining import Findings
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import CAUTION, SERIOUS, Note, worst_first
from drflow.results.results import Results
from drflow.results.tables import Tables

IDENTITY = ["estimator", "term", *CELL]
# Columns of numbers that say what a row is about.
_PLACES = {*CELL, "other_visit", "row", "dose", "delta", "delta_reference", "time"}
_PLAIN = Term("", "mean", 0)


def pooled_estimates(copies: Sequence[pd.DataFrame], terms: Mapping[str, Term], level: float) -> pd.DataFrame:
    return estimates_table(_pooled_rows(copies, IDENTITY, terms, level))


def pooled(copies: Sequence[Findings], level: float) -> Findings:
    results, number = [copy.results for copy in copies], len(copies)
    terms = {name: term for copy in results for name, term in copy.terms.items()}
    rows = _pooled_rows([copy.estimates for copy in results], IDENTITY, terms, level)
    # Each copy's bootstrap shows only a part of the uncertainty.
    names = dict.fromkeys(name for copy in results for name in copy.tables if name != "bootstrap_distribution")
    tables = {
        name: _table([copy.tables[name] for copy in results if name in copy.tables], terms, level) for name in names
    }
    each = pd.concat({at: copy.estimates for at, copy in enumerate(results, 1)}, names=["imputation"])
    tables["imputations"] = each.reset_index("imputation").reset_index(drop=True)
    tables["missing_information"] = pd.DataFrame(rows).reindex(columns=[*IDENTITY, "missing_information"])
    deviations = [copy.deviations for copy in results if copy.deviations is not None]
    whole = replace(
        results[0],
        estimates=estimates_table(rows),
        terms=terms,
        tables=Tables.of(tables),
        notes=worst_first(_notes([copy.notes for copy in results])),
        deviations=np.mean(deviations, axis=0) if len({each.shape for each in deviations}) == 1 else None,
    )
    return Findings(whole + Diagnostics(notes=list(_about_pooling(whole, number))), _opinion(copies))


def _aligned(copies: Sequence[pd.DataFrame], identity: list[str]) -> Any:
    """The copies' rows, grouped by what they are about. Rows that are about the same thing go by their order."""
    numbered = [
        copy.assign(_order=copy.groupby(identity, dropna=False).cumcount() if identity else range(len(copy)))
        for copy in copies
    ]
    return pd.concat(numbered, ignore_index=True).groupby([*identity, "_order"], dropna=False, sort=False)


def _pooled_rows(
    copies: Sequence[pd.DataFrame], identity: list[str], terms: Mapping[str, Term], level: float
) -> list[Row]:
    pooled_rows = []
    for _, rows in _aligned(copies, identity):
        row = rows[identity].iloc[0].dropna().to_dict()
        notes = list(rows["note"].dropna()[:1]) if "note" in rows else []
        if lacking := len(copies) - rows["estimate"].count():
            notes.insert(0, f"It has no value in {lacking} of the {len(copies)} imputed copies.")
        else:
            row |= _by_rubin(rows, terms.get(row.get("term", ""), _PLAIN), level)
        pooled_rows.append(row | ({"note": " ".join(notes)} if notes else {}))
    return pooled_rows


@np.errstate(all="ignore")
def _by_rubin(rows: pd.DataFrame, term: Term, level: float) -> Row:
    values, columns = rows["estimate"].to_numpy(), rows.reindex(columns=["std_error", "boot_std_error", "df"])
    scaled, slopes = term.to_interval_scale(values)
    if not np.isfinite(scaled).all() or (
        "conf_low" in rows and (rows["conf_low"].isna() & rows["std_error"].notna()).any()
    ):
        # A risk on the edge of its range has no logit, and no interval.
        return {"estimate": values.mean()}
    whole, resampled = (
        rubin(scaled, columns[name].to_numpy() / slopes, columns["df"].to_numpy()) for name in columns.columns[:2]
    )
    value = term.from_interval_scale(whole.estimate)
    slope = float(term.to_interval_scale(np.array(value))[1])
    row: Row = {"estimate": value, "boot_std_error": resampled.std_error * slope}
    row |= {"boot_failed": rows["boot_failed"].max()} if "boot_failed" in rows else {}
    if np.isnan(error := whole.std_error * slope):
        return row
    row |= {"std_error": error, "se_method": "rubin", "df": whole.df, "missing_information": whole.missing_information}
    return row | wald(term, value, error, level, whole.df)


def _table(copies: list[pd.DataFrame], terms: Mapping[str, Term], level: float) -> pd.DataFrame:
    """Estimates are pooled. Of other numbers the table has the mean, and of p-values the median."""
    first = copies[0]
    if all(copy.equals(first) for copy in copies) or not any(map(len, copies)):
        return first
    numbers = [name for name in first.select_dtypes(["number", "bool"]) if name not in _PLACES]
    identity = [name for name in first if name not in (*numbers, "note", "se_method")]
    groups = _aligned(copies, identity)
    table = (
        groups.agg(
            {
                name: "median" if name == "p_value" else "mean" if name in numbers else "first"
                for name in first
                if name not in identity
            }
        )
        if len(identity) < first.shape[1]
        else groups.size().to_frame()
    )
    table = table.reset_index()[first.columns]
    flags = [name for name in numbers if first[name].dtype == bool]
    whole = [name for name in numbers if first[name].dtype.kind in "iu" and (table[name] % 1 == 0).all()]
    table = table.round(dict.fromkeys(flags, 0)).astype(first.dtypes[flags + whole].to_dict())
    if {"estimate", "std_error"} <= set(first):
        inference = pd.DataFrame(_pooled_rows(copies, identity, terms, level))
        pooled_columns = first.columns.intersection(list(_INFERENCE))
        table[pooled_columns] = inference.reindex(columns=pooled_columns)
    return table


_INFERENCE = (
    *("estimate", "std_error", "conf_low", "conf_high", "p_value", "se_method", "df"),
    *("boot_std_error", "boot_low", "boot_high"),
)


def _notes(by_copy: Sequence[Sequence[Note]]) -> Iterator[Note]:
    """Those that differ only in their numbers are said once, in the words of the first copy that has them."""
    gists = [{gist(note): note for note in reversed(notes)} for notes in by_copy]
    times = Counter(text for notes in gists for text in reversed(notes))
    for text, number in times.items():
        first = next(notes for notes in by_copy if text in map(gist, notes))
        for note in (note for note in first if gist(note) == text):
            some = f" This holds in {number} of the {len(by_copy)} imputed copies." * (number < len(by_copy))
            yield replace(note, text=note.text + some, narrows=note.narrows * (2 * number > len(by_copy)))


def gist(note: Note) -> str:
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
