"""The files that a run publishes."""

import io
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.report.content import Report
from drflow.report.latex import as_latex
from drflow.report.manuscript import manuscript
from drflow.report.page import render
from drflow.report.text import summary
from drflow.report.word import as_word


def result_files(report: Report[Study], provenance: Mapping[str, Any]) -> dict[str, bytes]:
    results, page, parquet = report.results, render(report, provenance), io.BytesIO()
    results.estimates.to_parquet(parquet, index=False)
    tables = {"estimates": results.estimates} | {
        name: table for name, table in results.tables.items() if name != "reading"
    }
    parts = manuscript(report, page.figures)
    record = {
        "reading": results.tables["reading"]["decision"].tolist(),
        "headline": int(report.head.rows.index[0]),
        "estimates": as_records(results.estimates),
    }
    if "variants" in results.tables:
        record["variants"] = as_records(results.tables["variants"])
    return {
        "report.html": page.html.encode(),
        "manuscript.docx": as_word(parts),
        "tables.tex": as_latex(parts),
        "summary.txt": summary(report).encode(),
        "record.json": json.dumps(record).encode(),
        "estimates.parquet": parquet.getvalue(),
        **{f"{name}.csv": as_csv(table) for name, table in tables.items()},
        **{f"figures/{figure.name}.svg": figure.svg for figure in page.figures},
        **{f"figures/{figure.name}.png": figure.png for figure in page.figures},
    }


def as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For JSON, with null in the empty cells."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def as_csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet runs text that starts like a formula, so such text gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    texts = table.select_dtypes(exclude="number").columns
    return (
        table.assign(**{name: table[name].map(inert) for name in texts})
        .rename(columns=inert)
        .to_csv(index=False)
        .encode()
    )
