"""The summary that a terminal shows."""

import textwrap

import pandas as pd

from drflow.errors import printable
from drflow.findings import Findings
from drflow.notes import CAUTION
from drflow.report.headline import headline
from drflow.report.numbers import interval, percent, precision, rounded
from drflow.study.schema import Study


def summary(findings: Findings, study: Study) -> str:
    head = headline(findings, study)
    cells = [["estimator", "estimate", "std. error", f"{percent(study.level)} interval"]]
    for _, row in head.rows.iterrows():
        numbers = [rounded(row[column], precision(row)) for column in ("estimate", "std_error")]
        cells.append([row["estimator"], *numbers, interval(row) or ("" if pd.isna(row["note"]) else row["note"])])
    warnings = [textwrap.fill(note.text, 100, initial_indent="! ", subsequent_indent="  ")
                for note in findings.notes if note.severity >= CAUTION]  # fmt: skip
    blocks = [study.title, textwrap.fill(head.answer, 100), f"{head.term}\n{aligned(cells)}", "\n".join(warnings)]
    return printable("\n\n".join(filter(None, blocks)))


def aligned(cells: list[list[str]]) -> str:
    """The first and last columns to the left, and the numbers between them to the right."""
    widths = [max(len(row[column]) for row in cells) for column in range(len(cells[0]))]
    return "\n".join(
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip()
        for row in cells
    )
