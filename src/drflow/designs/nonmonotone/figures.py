"""Figures of a sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from drflow.designs.nonmonotone.spec import Nonmonotone
from drflow.inference.cells import GAMMAS, matching
from drflow.inference.intervals import conclusions
from drflow.report.content import Report
from drflow.report.figures.canvas import GREY, MARKERS, Picture, colour, legend, panels
from drflow.report.figures.delta import SHADES
from drflow.report.figures.labels import fitted, short
from drflow.report.headline import Headline
from drflow.report.numbers import percent, precision, rounded


def sensitivity_curve(report: Report[Nonmonotone]) -> Picture | None:
    head, study = report.head, report.study
    if head.grid["gamma"].nunique() < 2:
        return None
    rows = matching(report.results.estimates, head.lead, ["term", "visit", "gamma_reference"])
    rows = rows.sort_values("gamma", kind="stable")
    figure, (axes,) = panels(1, 3.2)
    for index, name in enumerate(head.rows["estimator"]):
        line = rows[rows["estimator"] == name]
        shade = GREY if report.estimators[name].needs == "none" else colour(index)
        label = f"{name}, with its {percent(study.level)} band" if index == 0 else name
        axes.plot(line["gamma"], line["estimate"], "--" if index else "o-", color=shade, label=label, markersize=4)
        if index == 0:
            axes.fill_between(line["gamma"], line["conf_low"], line["conf_high"], color=shade, alpha=0.15, linewidth=0)
    if head.term.kind == "difference":
        axes.axhline(0, color="black", linewidth=0.8)
    reference = rows["gamma_reference"].iloc[0]
    axes.set_xlabel("Gamma" if pd.isna(reference) else f"Gamma, with the reference arm's at {reference:g}")
    axes.set_title(short(head.title, 80, 4))
    axes.set_ylabel("Estimate")
    legend(figure, axes)
    return Picture("sensitivity_curve", f"{head.title} against gamma, by each estimator.", figure)


def tipping_map(head: Headline) -> Picture | None:
    rows = head.grid
    if rows["gamma_reference"].nunique() < 2 or rows["p_value"].isna().all():
        return None
    rows = rows.assign(shade=[list(SHADES).index(conclusion) for conclusion in conclusions(rows)])
    shades, values = (
        rows.pivot(index="gamma_reference", columns="gamma", values=name) for name in ("shade", "estimate")
    )
    figure, (axes,) = panels(1, 4.0)
    colours = ListedColormap(list(SHADES.values()))
    axes.pcolormesh(shades.to_numpy(), cmap=colours, vmin=-0.5, vmax=3.5, edgecolors="white", linewidth=1)
    for (down, across), value in np.ndenumerate(values.to_numpy()) if values.shape[1] <= 11 else ():
        words = rounded(value, precision(head.lead))
        axes.text(across + 0.5, down + 0.5, words, ha="center", va="center", fontsize=8)
    for place, gammas in ((axes.set_xticks, values.columns), (axes.set_yticks, values.index)):
        every = -(-len(gammas) // 11)
        place(np.arange(len(gammas))[::every] + 0.5, [f"{gamma:g}" for gamma in gammas[::every]])
    axes.set(xlabel="Gamma in the other arm", ylabel="Gamma in the reference arm", title=short(head.title, 70, 4))
    keys = [Patch(color=shade, label=f"Interval {name}") for name, shade in SHADES.items() if name]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    alt = "Whether the interval excludes zero, for each pair of gammas in the two arms."
    return Picture("tipping_map", alt, figure)


def implications(table: pd.DataFrame, head: Headline) -> Picture | None:
    """At the last visit, for each arm as its own gamma moves."""
    table = table[table["visit"] == table["visit"].iloc[-1]]
    if table["gamma"].nunique() < 2:
        return None
    figure, (shift, size) = panels(2, 2.8)
    labels = fitted(table["arm"].unique(), 40)
    for index, (_, rows) in enumerate(table.groupby("arm", sort=False)):
        moving, held = reversed(GAMMAS) if rows["is_reference"].iloc[0] else GAMMAS
        rows = matching(rows, head.lead, [held]).sort_values(moving)
        style = {"color": colour(index), "marker": MARKERS[index % 7], "markersize": 4}
        shift.plot(rows[moving], rows["missing_minus_observed"], label=labels[index], **style)
        size.plot(rows[moving], rows["effective_size"], **style)
    shift.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    shift.set(xlabel="Gamma", title="Mean of the missing, less the observed")
    size.set(xlabel="Gamma", title="Effective sample size", ylim=(0, None))
    if table["arm"].nunique() > 1:
        legend(figure, shift)
    alt = "At the last visit: how far the missing are taken to lie from the observed, and the effective sample size."
    return Picture("implications", alt, figure)
