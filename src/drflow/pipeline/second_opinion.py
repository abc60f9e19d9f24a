"""Setting the second opinion beside the headline, and deciding whether it disagrees."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from drflow.data.study.schema import Study
from drflow.diagnostics.second_opinion.review import Opinion
from drflow.errors import listing
from drflow.inference.cells import GAMMAS
from drflow.inference.terms import Term
from drflow.pipeline.design import Design
from drflow.report.headline import headline
from drflow.results.diagnostics import Diagnostics
from drflow.results.notes import SERIOUS, Note
from drflow.results.results import Results
from drflow.results.tables import ResultTable

COLUMNS = ["term", "estimate", "flexible_estimate", "std_error", "flagged"]
_CAVEAT = "Both working models appear to miss a term, so the estimate may be biased."


def with_opinion(results: Results, opinion: Opinion, design: Design, study: Study) -> Results:
    head = headline(results, study)
    skipped = opinion.skipped or ("the headline is not at gamma = 0" if head.lead[GAMMAS].dropna().any() else "")
    if skipped:
        note = [Note(f"The second opinion did not run: {skipped}.")] if study.second_opinion else []
        return replace(results, no_second_opinion=skipped) + Diagnostics(notes=note)
    needs = design.estimators[head.lead["estimator"]].needs
    rows = [
        _compared(row, opinion, needs)
        for row in head.select(results.estimates, "estimator", "visit").to_dict("records")
        if _is_like(results.terms[row["term"]], head.term)
    ]
    tables = {
        "second_opinion": ResultTable(rows, COLUMNS),
        "omitted_terms": ResultTable([{"term": term.term} for term in opinion.omitted], ["term"], ["term"]),
    }
    return results + Diagnostics(tables, list(_notes(opinion, [row["term"] for row in rows if row["flagged"]])))


def _is_like(term: Term, main: Term) -> bool:
    """Each contrast of the headline's kind; or each coefficient in the headline's columns."""
    return term == main or (term.kind == main.kind and set(term.origin.columns) >= set(main.origin.columns))


def _compared(row: dict[str, Any], opinion: Opinion, needs: str) -> dict[str, Any]:
    shift, is_robust = opinion.shifts[row["term"]], needs in ("either", "any")
    error = row["std_error"] if np.isfinite(row["std_error"]) else shift.parametric_error
    # In a large study, a doubly robust estimate stands for the full sample's AIPW.
    flexible = shift.flexible + (row["estimate"] - shift.parametric if opinion.of_a_sample and is_robust else 0)
    moves = shift.is_real and abs(shift.size) > error
    # An estimator that trusts the outcome model alone is wrong with it, whatever the propensity model does for AIPW.
    flagged = (
        opinion.outcome_model_is_wrong and (moves or needs == "outcome") and abs(flexible - row["estimate"]) > error
    )
    return dict(zip(COLUMNS, (row["term"], row["estimate"], flexible, error, bool(flagged)), strict=True))


def _notes(opinion: Opinion, flagged: list[str]) -> Iterator[Note]:
    missed = ", ".join(term.term for term in opinion.omitted[:5]) or "something that no simple term describes"
    if flagged:
        text = (
            f"A flexible learner finds that the working models miss {missed}, and that this moves "
            f"{listing(flagged)} by "
            "more than its standard error. Double robustness is no help when both models are wrong."
        )
        changes = opinion.changes or {"outcome_model": {"learner": "ensemble"}}
        lines = yaml.safe_dump(changes, sort_keys=False, allow_unicode=True, width=10**6).rstrip()
        yield Note(
            f"{text} Put this in the study file, and say in your paper that you did:",
            SERIOUS,
            lines=lines,
            caveat=_CAVEAT,
        )
    elif opinion.outcome_model_is_wrong:
        yield Note(f"The outcome model misses {missed}, but correcting it barely moves the headline.")
