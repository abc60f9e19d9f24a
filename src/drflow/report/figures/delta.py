"""The estimate along delta, and the map of conclusions over two arms' deltas."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from drflow.inference.intervals import conclusions
from drflow.report.content import Report
from drflow.report.figures.canvas import GREY, Picture, colour, panels
from drflow.report.figures.labels import short
from drflow.report.numbers import percent, precision, rounded
from drflow.report.phrases import in_arm
from drflow.report.trial import SCALES, headline_rows

SHADES = {"above 0": "#9ccbe8", "includes 0": "#f0f0f0", "below 0": "#f3b98f", "": "#ffffff"}
MOST_LABELLED = 11


def delta_figure(report: Report[Any]) -> Picture | None:
    if "delta_adjusted" not in report.results.tables:
        return None
    return _map(report) if report.head.term.kind == "difference" else _curve(report)


def _curve(report: Report[Any]) -> Picture | None:
    rows = headline_rows(report, "delta_adjusted").sort_values("delta")
    if len(rows) < 2:
        return None
    figure, (axes,) = panels(1, 3.2)
    axes.plot(rows["delta"], rows["estimate"], "o-", color=colour(0), markersize=4)
    axes.fill_between(rows["delta"], rows["conf_low"], rows["conf_high"], color=colour(0), alpha=0.15, linewidth=0)
    axes.set(xlabel=f"Delta, {SCALES[report.results.family]}", ylabel="Estimate", title=short(report.head.title, 70, 4))
    return Picture("delta_curve", f"The estimate against delta, with its {percent(report.study.level)} band.", figure)


def _map(report: Report[Any]) -> Picture:
    """On the scale of delta, so that the solved tipping points show even where they lie beyond the grid."""
    rows, term = headline_rows(report, "delta_adjusted"), report.head.term
    figure, (axes,) = panels(1, 4.2)
    width, height = (np.diff(np.unique(rows[name])).min(initial=np.inf) for name in ("delta", "delta_reference"))
    width, height = (size if np.isfinite(size) else 1.0 for size in (width, height))
    labelled = rows["delta"].nunique() <= MOST_LABELLED and np.ptp(rows["delta"]) <= 1.5 * MOST_LABELLED * width
    shades = [SHADES[conclusion] for conclusion in conclusions(rows)]
    bottoms = rows["delta_reference"] - height / 2
    axes.bar(rows["delta"], height, width, bottoms, color=shades, edgecolor="white", linewidth=1)
    for row in rows.to_dict("records") if labelled and rows["delta_reference"].nunique() <= 2 * MOST_LABELLED else ():
        words = rounded(row["estimate"], precision(report.head.lead))
        axes.text(row["delta"], row["delta_reference"] + height / 4, words, ha="center", va="center", fontsize=8)
    tips = headline_rows(report, "tipping_points").dropna(subset=["delta", "delta_reference"])
    for _, line in tips[tips["arm"] == term.arms[0]].groupby(["interval_below_it", "interval_above_it"]):
        line = line.sort_values("delta_reference")
        axes.plot(line["delta"], line["delta_reference"], "o-", color="black", linewidth=1.2, markersize=3)
    scale = SCALES[report.results.family]
    xlabel, ylabel = (short(f"Delta {in_arm(report, arm)}", 50) for arm in term.arms)
    axes.set(xlabel=f"{xlabel}, {scale}", ylabel=ylabel, title=short(report.head.title, 70, 4))
    axes.grid(False)
    style: dict[str, Any] = {"linestyle": "", "marker": "s", "markersize": 9, "markeredgecolor": GREY}
    keys = [Line2D([], [], color=shade, label=f"Interval {name}", **style) for name, shade in SHADES.items() if name]
    keys.append(Line2D([], [], color="black", marker="o", markersize=3, label="Tipping points"))
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    return Picture("delta_map", "Whether the interval excludes zero, for each pair of deltas in the two arms.", figure)
