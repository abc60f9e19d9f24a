"""Tidy tables, rearranged for reading."""

from dataclasses import replace
from typing import Any

import pandas as pd
from markupsafe import escape

from drflow.data.study.branches import Branch, stated_branches
from drflow.data.study.schema import OneStep, Study
from drflow.inference.cells import CELL
from drflow.report.content import Report
from drflow.report.headline import headline
from drflow.report.numbers import cell
from drflow.results.labels import Labels

MAIN = "Main analysis"


def columns(table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """The one table that has the data's own names, beside what the report calls them."""
    names = table["column"]
    values = [
        "; ".join(f"{code} = {text}" for code, text in list(labels.levels.get(name, {}).items())[:20]) for name in names
    ]
    cells = {"column": names, "label": names.map(labels.columns), "values": [text or None for text in values]}
    return table.assign(
        **{
            key: pd.Series([escape(text) if isinstance(text, str) else None for text in texts], dtype=object)
            for key, texts in cells.items()
        }
    )


def coefficients(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each model, a column for each stratum."""
    table = table.assign(among=table["among"].fillna("coefficient"))
    return {
        str(model): _spread(rows, "term", "among", "coefficient") for model, rows in table.groupby("model", sort=False)
    }


def _spread(table: pd.DataFrame, index: str, columns: str, values: str) -> pd.DataFrame:
    wide = table.drop_duplicates([index, columns]).pivot(index=index, columns=columns, values=values)
    return wide.loc[table[index].unique(), table[columns].unique()].reset_index(allow_duplicates=True)


def robustness(report: Report[Study]) -> pd.DataFrame:
    """The headline of the study and of each variant: the same term wherever it exists, by the first estimator."""
    results, head = report.results, report.head
    if not results.variants:
        return pd.DataFrame()
    rows = [head.rows.head(1).assign(variant=MAIN, subjects=results.subjects, changes="")]
    for name, changes in (report.study.variants or {}).items():
        variant = headline(
            results.variants[name], Branch("variant", name, changes=changes).of(report.study), head.term.name
        )
        differs = _differs(variant.lead, head.lead)
        described = [f"{key}: {'not set' if value is None else _plain(value)}" for key, value in changes.items()]
        shown = {"variant": f"{name} ({differs})" if differs else name, "changes": "; ".join(described)}
        rows.append(variant.rows.head(1).assign(subjects=results.variants[name].subjects, **shown))
    return pd.concat(rows, ignore_index=True)


def by_subgroup(report: Report[Study]) -> pd.DataFrame:
    """The headline in each subgroup, with the p-value for heterogeneity. One that has no such estimate is empty."""
    tables, head = report.results.tables, report.head
    if "subgroups" not in tables:
        return pd.DataFrame()
    table, tests = (head.select(tables[name], "estimator", "term", "visit") for name in ("subgroups", "heterogeneity"))
    rows = tables["subgroups"][["by", "level"]].drop_duplicates().merge(table, how="left")
    names = [report.results.labels.pair(row.by, row.level) for row in rows.itertuples()]
    return rows.assign(subgroup=names, heterogeneity=rows["by"].map(tests.set_index("by")["p_value"]))


def by_outcome(report: Report[Study]) -> pd.DataFrame:
    """The headline of each secondary outcome."""
    outcomes, rows = report.results.secondary_outcomes, []
    for branch in (branch for branch in stated_branches(report.study) if branch.kind == "secondary outcome"):
        head = headline(outcomes[branch.name], branch.of(report.study))
        keys, subjects = branch.of(report.study), outcomes[branch.name].subjects
        rates = isinstance(keys, OneStep) and bool(keys.exposure)
        quantity = replace(report.words, terms=outcomes[branch.name].terms, of_rates=rates).term(head.term)
        rows.append(head.rows.head(1).assign(outcome=branch.name, quantity=quantity, subjects=subjects))
    return pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()


def _differs(row: Any, main: Any) -> str:
    """What a variant's headline is about, where that is not what the main one is about."""
    places = [key for key in CELL if pd.notna(row[key]) and row[key] != main[key]]
    term = [row["term"]] if row["term"] != main["term"] else []
    return ", ".join([*term, *(f"{key} {cell(row[key], 'visit')}" for key in places)])


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_plain(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else str(value)
