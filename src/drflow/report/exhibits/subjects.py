"""Who was analysed: Table 1, and the outcomes in each arm."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from drflow.data.study.schema import Study
from drflow.data.study.trial import is_randomized
from drflow.report import phrases
from drflow.report.content import Report
from drflow.report.exhibits.exhibit import Exhibit, Line
from drflow.report.numbers import cell, rounded


def characteristics(report: Report[Study]) -> Exhibit | None:
    table, study = report.results.tables["baseline"], report.study
    if table.empty:
        return None
    groups = table.drop_duplicates("group")
    header = [f"{_group(report, row.group)} (n\xa0=\xa0{row.subjects:,})" for row in groups.itertuples()]
    balance = _balance(report)
    lines = [line for _, rows in table.groupby("column", sort=False) for line in _lines(report, rows, balance)]
    kinds = {
        "n (%)": table["binary"],
        "mean (SD)": ~table["binary"] & table["median"].isna(),
        "median (IQR)": table["median"].notna(),
    }
    footnote = f"Values are {', or '.join(kind for kind, rows in kinds.items() if rows.any())}."
    footnote += " Percentages are of all the subjects in the column." * bool(table["binary"].any())
    footnote += " Percentages, means and medians use the sampling weights." * bool(study.weights)
    if len(balance):
        several = report.results.tables["balance"]["comparison"].nunique() > 1
        footnote += " SMD is the standardised difference" + (", of several the largest." if several else ".")
    if study.has_copies:
        footnote += " Values are as observed, and any standardised differences are the means over the imputed copies."
    caption = "Characteristics of the subjects at baseline"
    return Exhibit(
        caption, ["Characteristic", *header, "SMD before weighting", "SMD after weighting"], lines, footnote
    ).without_empty_columns()


def _group(report: Report[Study], group: str) -> str:
    arms = {f"{report.words.arms} = {level}": level for level in phrases.coded(report.results, "arm")}
    if group in arms:
        return report.words.arm(arms[group])
    column = report.study.roles().incomplete
    text = report.called(column) + group.removeprefix(column) if column and group != "all" else group
    return phrases.sentence_case(text)


def _balance(report: Report[Study]) -> pd.DataFrame:
    """At the first step, each covariate's largest differences. Those of a dose are correlations, and so left out."""
    table = report.results.tables.get("balance", pd.DataFrame())
    # These studies balance those observed within each arm, which says nothing of how the arms differ.
    within_arms = is_randomized(report.study) or report.study.roles().group
    if table.empty or within_arms or (table["comparison"] == "correlation").all():
        return pd.DataFrame()
    table = table[table["visit"] == table["visit"].iloc[0]] if "visit" in table else table
    return table.groupby("covariate")[["before", "after"]].agg(lambda values: max(values, key=abs))


def _lines(report: Report[Study], rows: pd.DataFrame, balance: pd.DataFrame) -> Iterator[Line]:
    column, labels = rows["column"].iloc[0], report.results.labels
    name = report.words.text(column)
    name, levels = name if name == column else phrases.sentence_case(name), list(rows.groupby("covariate", sort=False))
    first = levels[0][1]

    def line(title: str, cells: list[str], *keys: str, indented: bool = False) -> Line:
        key = next((key for key in keys if key in balance.index), None)
        differences = ["", ""] if key is None else [f"{round(value, 2) + 0.0:.2f}" for value in balance.loc[key]]
        return Line([title, *cells, *differences], indented)

    if len(levels) > 1:
        yield line(name, [""] * len(first), column)
    for _, by_group in levels:
        level, cells = by_group["level"].iloc[0], [_summary(row) for row in by_group.itertuples()]
        if len(levels) > 1:
            yield line(labels.level(column, level), cells, f"{column} = {level}", indented=True)
        elif by_group["binary"].all():
            level = "1" if pd.isna(level) else level
            title = f"{name}: {labels.level(column, level)}"
            if not labels.has_level(column, level):
                title = f"{name} = {level}" if column not in labels.columns else name if level == "1" else title
            yield line(title, cells, f"{column} = {level}", column)
        else:
            yield line(name + (", median (IQR)" if by_group["median"].notna().any() else ""), cells, column)
    if first["missing"].any():
        cells = [_share(row.missing, row.missing_share) for row in first.itertuples()]
        yield line("Missing", cells, f"{column} = (missing)", indented=True)


def _summary(row: Any) -> str:
    if row.binary:
        return _share(row.count, (0 if pd.isna(row.mean) else row.mean) * (1 - row.missing_share))
    if pd.isna(row.median):
        return "" if pd.isna(row.mean) else f"{rounded(row.mean, row.sd / 10)} ({rounded(row.sd, row.sd / 10)})"
    median, low, high = (cell(value) for value in (row.median, row.lower_quartile, row.upper_quartile))
    return f"{median} ({low} to {high})"


def _share(number: float, share: float) -> str:
    return f"{number:,.0f} ({share:.1%})"


def outcomes(report: Report[Study]) -> Exhibit | None:
    table = report.results.tables.get("outcomes")
    if table is None:
        return None
    rows, binary = list(table.itertuples()), report.results.family == "binomial"
    with_events = table["events"].notna().any()
    lines = {
        "Subjects": [cell(row.subjects) for row in rows],
        "Outcome observed": [cell(row.observed) for row in rows],
        "Outcome missing": [_share(row.subjects - row.observed, 1 - row.observed / row.subjects) for row in rows],
        "Events": [_share(row.events, row.mean) if binary and with_events else cell(row.events) for row in rows],
        "Person-time": [cell(row.person_time) for row in rows],
    }
    if table["person_time"].notna().any():
        lines["Rate"] = [rounded(row.mean) for row in rows]
    elif not (binary and with_events):
        lines["Mean (SD)"] = [f"{rounded(row.mean, row.sd / 10)} ({rounded(row.sd, row.sd / 10)})" for row in rows]
    weighted = " Means and percentages of events use the sampling weights." if report.study.weights else ""
    when = " at the last visit" * bool(report.study.roles().time)
    return Exhibit(
        f"{phrases.sentence_case(phrases.outcome_event(report))}{when}, as observed",
        ["", *(_group(report, row.group) for row in rows)],
        [Line([title, *cells]) for title, cells in lines.items() if any(cells)],
        f"Without adjustment, among those whose outcome was observed.{weighted}",
    )
