"""Tidy tables, rearranged for reading."""

from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.data.study.variants import variants_of
from drflow.report.headline import Headline, main_rows
from drflow.report.numbers import cell, rounded
from drflow.results.results import Findings

MAIN = "Main analysis"


def at_headline(table: pd.DataFrame | None, head: Headline, columns: tuple[str, ...] = ("term",)) -> pd.DataFrame:
    """The rows of a table that share the headline's gamma, and its value in these columns."""
    table, lead = pd.DataFrame() if table is None else table, head.rows.iloc[0]
    for column in (*columns, "gamma", "gamma_reference"):
        if column in table and pd.notna(lead[column]):
            table = table[table[column] == lead[column]]
    return table


def baseline(table: pd.DataFrame) -> pd.DataFrame:
    """A column for each group, with the mean (SD) or the percentage."""

    def shown(row: Any) -> str:
        if pd.isna(row.mean):
            return ""
        return f"{row.mean:.1%}" if row.binary else f"{rounded(row.mean, row.sd / 10)} ({rounded(row.sd, row.sd / 10)})"

    groups = [f"{row.group} (n = {row.subjects:,})" for row in table.itertuples()]
    names = [
        f"{row.covariate} = 1" if row.binary and " = " not in row.covariate else row.covariate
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
        str(model): _spread(own, "term", "among", "coefficient") for model, own in table.groupby("model", sort=False)
    }


def _spread(table: pd.DataFrame, index: str, columns: str, values: str) -> pd.DataFrame:
    wide = table.drop_duplicates([index, columns]).pivot(index=index, columns=columns, values=values)
    return wide.loc[table[index].unique(), table[columns].unique()].reset_index(allow_duplicates=True)


def robustness(findings: Findings, study: Study, head: Headline) -> pd.DataFrame:
    """The headline of the study and of each variant: the same term wherever it exists, by the first estimator."""
    if "variants" not in findings.tables:
        return pd.DataFrame()
    table, variants = findings.tables["variants"], variants_of(study)
    rows = [head.rows.head(1).assign(variant=MAIN, subjects=findings.subjects, changes="")]
    for name, own in table.groupby("variant", sort=False):
        same = own[own["term"] == head.term]
        changes = (study.variants or {})[str(name)]
        described = "; ".join(
            f"{key}: {'not set' if value is None else _plain(value)}" for key, value in changes.items()
        )
        rows.append(main_rows(same if len(same) else own, variants[str(name)])[0].head(1).assign(changes=described))
    table = pd.concat(rows, ignore_index=True)
    differs = [_differs(row, table.iloc[0]) for _, row in table.iterrows()]
    return table.assign(
        variant=[f"{name} ({own})" if own else name for name, own in zip(table["variant"], differs, strict=True)]
    )


def _differs(row: Any, main: Any) -> str:
    """What a variant's headline is about, where that is not what the main one is about."""
    places = [key for key in ("visit", "gamma", "gamma_reference") if pd.notna(row[key]) and row[key] != main[key]]
    term = [row["term"]] if row["term"] != main["term"] else []
    return ", ".join([*term, *(f"{key} {cell(row[key], 'visit')}" for key in places)])


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_plain(own)}" for key, own in value.items()) + "}"
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else str(value)
