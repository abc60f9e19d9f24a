"""The figure of the bootstrap's distribution."""

import numpy as np

from drflow.report.figures.canvas import COLOURS, GREY, Picture, panels
from drflow.report.figures.labels import short
from drflow.report.headline import Headline
from drflow.results.results import Results

MOST_PANELS = 4


def bootstrap_histograms(results: Results, head: Headline) -> Picture | None:
    table = head.select(results.tables.get("bootstrap_distribution"), "term")
    if table.empty:
        return None
    groups = list(table.groupby("estimator", sort=False))[:MOST_PANELS]
    figure, grid = panels(len(groups), 1.9, sharex=True)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        shown, row = rows[np.isfinite(rows["high"] - rows["low"])], head.rows.set_index("estimator").loc[name]
        axes.stairs(shown["count"], [*shown["low"], shown["high"].iloc[-1]], fill=True, color=COLOURS[5])
        axes.axvline(row["estimate"], color="black")
        for limit in ("boot_low", "boot_high"):
            axes.axvline(row[limit], color=GREY, linestyle="--", linewidth=1)
        wild = rows["count"].sum() - shown["count"].sum()
        axes.set(title=f"{name} ({wild:,} far out, not shown)" if wild else name, ylabel="Replicates")
        axes.locator_params(axis="x", nbins=4)
        axes.tick_params(labelbottom=True)
    figure.supxlabel(short(head.title, 80, 4), fontsize=9.5)
    return Picture("bootstrap", f"{head.title}: histograms of the bootstrap's replicates.", figure)
