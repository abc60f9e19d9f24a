"""The summary that a terminal shows."""

import textwrap
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.errors import count, printable
from drflow.report.content import Report
from drflow.report.numbers import interval, percent, precision, rounded
from drflow.report.views import by_outcome, by_subgroup, robustness
from drflow.results.notes import CAUTION, Note
from drflow.results.results import Results


def summary(report: Report[Study]) -> str:
    head, study, results = report.head, report.study, report.results
    cells = [["estimator", "estimate", "std. error", f"{percent(study.level)} interval"]]
    cells += [_cells(row, "estimator") for _, row in head.rows.iterrows()]
    blocks = [
        study.title,
        textwrap.fill(report.prose.answer(report), 100),
        _warnings(results),
        *(
            textwrap.fill(note.text, 100)
            for note in results.notes
            if note.text == results.rehearsal and not note.severity
        ),
        f"{head.term.name}\n{aligned(cells)}",
    ]
    further = {"variant": robustness(report)[1:], "subgroup": by_subgroup(report), "outcome": by_outcome(report)}
    for kind, rows in further.items():
        if len(rows):
            blocks.append(aligned([[kind, *cells[0][1:]], *(_cells(row, kind) for _, row in rows.iterrows())]))
    return printable("\n\n".join(filter(None, blocks)))


def _warnings(results: Results) -> str:
    # A variant's cautions mostly repeat the study's own, with other counts.
    warnings = [note for note in results.notes if note.severity >= CAUTION]
    shown = [note for note in warnings if note.severity > CAUTION or note.branch is None]
    if len(shown) < len(warnings):
        kinds = " and ".join(dict.fromkeys(f"the {note.branch}s" for note in warnings if note not in shown))
        shown.append(Note(f"The report has {count(len(warnings) - len(shown), 'more caution')} about {kinds}."))
    filled = [textwrap.fill(note.text, 100, initial_indent="! ", subsequent_indent="  ") for note in shown]
    return "\n".join(
        text + (note.lines and f"\n\n{note.lines}\n") for text, note in zip(filled, shown, strict=True)
    ).rstrip()


def _cells(row: Any, name: str) -> list[str]:
    numbers = [rounded(row[column], precision(row)) for column in ("estimate", "std_error")]
    return [row[name], *numbers, interval(row) or ("" if pd.isna(row["note"]) else row["note"])]


def aligned(cells: list[list[str]]) -> str:
    """The first and last columns to the left, and the numbers between them to the right."""
    widths = [max(len(row[column]) for row in cells) for column in range(len(cells[0]))]
    return "\n".join(
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip()
        for row in cells
    )
