"""The estimates: each term, each estimator, and the further analyses."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.inference.cells import matching
from drflow.report import views
from drflow.report.content import Report
from drflow.report.exhibits.exhibit import Exhibit, Line
from drflow.report.numbers import cell, interval, p_value, percent, precision, rounded

MOST_LINES = 60


def estimates(report: Report[Study]) -> Iterator[Exhibit]:
    head, words = report.head, report.words
    numbers = ["Estimate", f"{percent(report.study.level)} interval", "p"]
    term, by = words.term(head.term), f"{report.estimators[head.lead['estimator']].summary}."

    def exhibit(caption: str, titles: list[str], lines: list[Line], footnote: str = by, more: str = "") -> Exhibit:
        return Exhibit(
            caption, [*titles, *numbers, *filter(None, [more])], lines, footnote, len(titles) - ("n" in titles)
        ).without_empty_columns()

    rows = head.select(report.results.estimates, "estimator")
    rows = rows if len(rows) <= MOST_LINES else matching(rows, head.lead, ["visit"])
    when = report.results.labels.column(report.study.time_column or "Visit")
    lines = [_line(row, words.text(row["term"]), words.text(cell(row["visit"], "visit"))) for _, row in rows.iterrows()]
    yield exhibit("Estimates", ["Quantity", when], lines)
    if len(head.rows) > 1:
        lines = [_line(row, report.estimators[row["estimator"]].summary) for _, row in head.rows.iterrows()]
        yield exhibit(f"{term}, by each estimator", ["Estimator"], lines, "The first is the primary estimator.")
    if len(rows := views.by_subgroup(report)):
        tests = rows["heterogeneity"].mask(rows["by"].duplicated())
        lines = [
            Line([*_line(row, words.text(row["subgroup"]), cell(row["subjects"])).cells, p_value(test)])
            for (_, row), test in zip(rows.iterrows(), tests, strict=True)
        ]
        yield exhibit(f"{term}, in subgroups", ["Subgroup", "n"], lines, more="p for heterogeneity")
    if len(rows := views.by_outcome(report)):
        lines = [_line(row, words.text(row["outcome"]), row["quantity"]) for _, row in rows.iterrows()]
        yield exhibit("Secondary outcomes", ["Outcome", "Quantity"], lines, f"{by} Not adjusted for multiplicity.")
    if len(rows := views.robustness(report)):
        lines = [_line(row, words.text(row["variant"]), cell(row["subjects"])) for _, row in rows.iterrows()]
        yield exhibit(f"{term}, under other specifications", ["Analysis", "n"], lines, "")


def _line(row: Any, *titles: str) -> Line:
    if pd.isna(row["estimate"]):
        return Line([*titles, "none", "", ""])
    return Line([*titles, rounded(row["estimate"], precision(row)), interval(row), p_value(row["p_value"])])
