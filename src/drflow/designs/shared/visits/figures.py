"""Figures that follow the visits."""

from typing import Any

import numpy as np
import pandas as pd

from drflow.report.content import Report
from drflow.report.figures.canvas import COLOURS, GREY, MARKERS, Picture, characters, colour, legend, make_room, panels
from drflow.report.figures.labels import fitted, most_lines
from drflow.report.numbers import percent
from drflow.results.results import Results


def visit_axis(axes: Any, visits: list[Any]) -> dict[Any, int]:
    """Label the axis, and return each visit's place on it."""
    every = -(-len(visits) // 8)
    places = range(0, len(visits), every)
    room = characters(axes) // len(places)
    if room >= 7 or all(len(label) <= room + 1 for label in fitted(visits, 14, 1)):
        axes.set_xticks(places, fitted(visits, room + 2, 3)[::every], fontsize=8.5)
    else:
        axes.set_xticks(places, fitted(visits, 14, 1)[::every], rotation=60, ha="right", rotation_mode="anchor")
    axes.set(xlabel="Visit", xlim=(-0.4, len(visits) - 0.6))
    return {visit: place for place, visit in enumerate(visits)}


def trajectories(report: Report[Any]) -> Picture | None:
    results, head, study = report.results, report.head, report.study
    unadjusted = next(name for name, entry in report.estimators.items() if entry.needs == "none")
    complete = head.select(results.tables.get(f"{unadjusted}_estimates", results.estimates))
    complete = complete[complete["estimator"] == unadjusted]
    lead = head.select(results.estimates, "estimator")
    bands = head.select(results.tables.get("simultaneous_bands"), "estimator")
    terms = [term for term in lead["term"].unique() if results.terms[term].kind in ("mean", "risk", "difference")][:8]
    if not terms or lead["visit"].nunique() < 2:
        return None
    figure, grid = panels(len(terms), 2.8, across=3 if len(terms) in (5, 6) else 2)
    titles = fitted(terms, characters(grid[0]) - 4, 6)
    make_room(grid[0], most_lines(titles))
    for axes, term, title in zip(grid, terms, titles, strict=True):
        places = visit_axis(axes, list(lead["visit"].unique()))
        for table, label, shade, shift in (
            (lead, lead["estimator"].iloc[0], COLOURS[0], -0.05),
            (complete, "complete cases", GREY, 0.05),
        ):
            rows = table[table["term"] == term]
            if rows.empty:
                continue
            x = rows["visit"].map(places) + shift
            axes.vlines(x, rows["conf_low"], rows["conf_high"], color=shade)
            axes.plot(x, rows["estimate"], "s-" if shift < 0 else "o--", color=shade, label=label, markersize=4)
        if len(bands) and len(band := bands[bands["term"] == term]):
            style = {"color": COLOURS[0], "alpha": 0.12, "linewidth": 0, "label": "band for all visits at once"}
            axes.fill_between(band["visit"].map(places) - 0.05, band["conf_low"], band["conf_high"], **style)
        if results.terms[term].kind == "difference":
            axes.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
        elif axes is not grid[0]:
            axes.sharey(grid[0])
            axes.autoscale(axis="y")
        axes.set_title(title)
    legend(figure, grid[0])
    alt = f"The estimate at each visit with its {percent(study.level)} interval, beside that of the complete cases."
    return Picture("trajectories", alt, figure)


def retention(results: Results) -> Picture | None:
    table = results.tables.get("weights", pd.DataFrame())
    if "visit" not in table or "largest_weight" not in table or table["visit"].nunique() < 2:
        return None
    figure, (sizes, weights) = panels(2, 2.8)
    labels = fitted(table["arm"].unique(), 40)
    for index, (_, rows) in enumerate(table.groupby("arm", sort=False)):
        x, style = np.arange(len(rows)), {"color": colour(index), "marker": MARKERS[index % 7], "markersize": 4}
        sizes.plot(x, rows["subjects"], label=labels[index], **style)
        sizes.plot(x, rows["effective_size"], linestyle="--", markerfacecolor="white", **style)
        weights.plot(x, rows["mean_weight"], **style)
        weights.plot(x, rows["largest_weight"], linestyle="--", markerfacecolor="white", **style)
    sizes.set_title("Subjects, and effective size (dashed)")
    weights.set_title("Mean weight, and largest (dashed)")
    for axes in (sizes, weights):
        visit_axis(axes, list(table["visit"].unique()))
        axes.set_ylim(0)
    legend(figure, sizes)
    return Picture("retention", "Subjects, effective sample size and cumulative weights at each visit.", figure)
