"""Tidy tables, rearranged for reading."""

from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.data.study.variants import with_variants
from drflow.inference.cells import CELL
from drflow.report.content import Report
from drflow.report.headline import headline
from drflow.report.numbers import cell, rounded

MAIN = "Main analysis"


def baseline(table: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    """A column for each group, with the mean (SD) or the percentage."""

    def shown(row: Any) -> str:
        if pd.isna(row.mean):
            return ""
        return f"{row.mean:.1%}" if row.binary else f"{rounded(row.mean, row.sd / 10)} ({rounded(row.sd, row.sd / 10)})"

    groups = [f"{row.group} (n = {row.subjects:,})" for row in table.itertuples()]
    names = [
        f"{row.covariate} = 1" if row.binary and row.covariate in set(columns["column"]) else row.covariate
        for row in table.itertuples()
    ]
    return _spread(
        table.assign(covariate=names, group=groups, cell=list(map(shown, table.itertuples()))),
        "covariate",
        "group",
        "cell",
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
    results, head, studies = report.results, report.head, with_variants(report.study)
    if not results.variants:
        return pd.DataFrame()
    rows = [head.rows.head(1).assign(variant=MAIN, subjects=results.subjects, changes="")]
    for name, changes in (report.study.variants or {}).items():
        variant = headline(results.variants[name], studies[name], head.term.name)
        differs = _differs(variant.lead, head.lead)
        described = [f"{key}: {'not set' if value is None else _plain(value)}" for key, value in changes.items()]
        shown = {"variant": f"{name} ({differs})" if differs else name, "changes": "; ".join(described)}
        rows.append(variant.rows.head(1).assign(subjects=results.variants[name].subjects, **shown))
    return pd.concat(rows, ignore_index=True)


def _differs(row: Any, main: Any) -> str:
    """What a variant's headline is about, where that is not what the main one is about."""
    places = [key for key in CELL if pd.notna(row[key]) and row[key] != main[key]]
    term = [row["term"]] if row["term"] != main["term"] else []
    return ", ".join([*term, *(f"{key} {cell(row[key], 'visit')}" for key in places)])


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_plain(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else str(value)
