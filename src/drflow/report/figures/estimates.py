"""Figures of estimates."""

from typing import Any

import pandas as pd

from drflow.report.figures.canvas import COLOURS, GREY, Picture, make_room, panels
from drflow.report.figures.labels import fitted, most_lines, short
from drflow.report.headline import Headline
from drflow.report.numbers import p_value, percent


def intervals_plot(axes: Any, rows: pd.DataFrame, labels: list[str], head: Headline, level: float) -> None:
    """One estimate to a line, the first in the headline's colour."""
    for position, (_, row) in enumerate(rows.iterrows()):
        shade = COLOURS[0] if position == 0 else "#444444"
        axes.plot([row["conf_low"], row["conf_high"]], [position, position], color=shade, linewidth=1.6)
        axes.plot(row["estimate"], position, "s" if position == 0 else "o", color=shade)
        if pd.isna(row["estimate"]):
            axes.text(0.02, position, "no estimate", transform=axes.get_yaxis_transform(), color=GREY, va="center")
    if head.term.kind == "difference":
        axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(rows)), labels := fitted(labels, 40))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel(title := short(f"{head.title}, with its {percent(level)} interval", 60, 5))
    extra = len(rows) * max(most_lines(labels) - 1.5, 0) + most_lines([title]) - 1
    make_room(axes, extra)


def forest(head: Headline, level: float) -> Picture:
    figure, (axes,) = panels(1, 0.3 * len(head.rows) + 0.5)
    intervals_plot(axes, head.rows, list(head.rows["estimator"]), head, level)
    alt = f"{head.title}: the estimate and interval of each estimator."
    return Picture("estimators", alt, figure)


def variants(rows: pd.DataFrame, head: Headline, level: float) -> Picture | None:
    if rows.empty:
        return None
    figure, (axes,) = panels(1, 0.3 * len(rows) + 0.5)
    intervals_plot(axes, rows, list(rows["variant"]), head, level)
    axes.axvline(rows["estimate"].iloc[0], color=COLOURS[0], linewidth=0.8, linestyle=":")
    return Picture("variants", f"{head.title}: the estimate and interval under each variant.", figure)


def subgroups(rows: pd.DataFrame, head: Headline, level: float) -> Picture | None:
    if rows.empty:
        return None
    shown = pd.concat([head.rows.head(1), rows])
    figure, (axes,) = panels(1, 0.3 * len(shown) + 0.5)
    intervals_plot(axes, shown, ["Everyone", *rows["subgroup"]], head, level)
    axes.axvline(head.lead["estimate"], color=COLOURS[0], linewidth=0.8, linestyle=":")
    for position, row in enumerate(rows.itertuples(), 1):
        if position == 1 or row.by != rows["by"].iloc[position - 2]:
            axes.axhline(position - 0.5, color="#dddddd", linewidth=0.8)
            p = p_value(row.heterogeneity)
            axes.text(
                1.02,
                position,
                p and f"heterogeneity\np {'' if p[0] == '<' else '= '}{p}",
                transform=axes.get_yaxis_transform(),
                color=GREY,
                va="center",
                fontsize=8,
            )
    return Picture("subgroups", f"{head.title}: the estimate and interval in each subgroup.", figure)
