"""Figures of what the weights do."""

import pandas as pd

from drflow.diagnostics.balance import NOTABLE
from drflow.report.figures.canvas import COLOURS, GREY, Picture, colour, legend, panels, short
from drflow.study.schema import Study

MOST_PANELS = 8
MOST_COVARIATES = 30


def overlap(table: pd.DataFrame, study: Study) -> Picture:
    keys = [key for key in ("visit", "quantity") if key in table]
    groups = list(table.groupby(keys, sort=False))[-MOST_PANELS:]
    figure, grid = panels(len(groups), 2.3)
    for axes, (key, rows) in zip(grid, groups, strict=True):
        for index, (label, own) in enumerate(rows.groupby("group", sort=False)):
            shares, edges = own["count"] / max(own["count"].sum(), 1), [*own["low"], own["high"].iloc[-1]]
            axes.stairs(shares, edges, color=colour(index), fill=True, alpha=0.2)
            name = f"{short(label, 24)} ({own['count'].sum():,})"
            axes.stairs(shares, edges, color=colour(index), linestyle="--" if index % 2 else "-", label=name)
        axes.set(xlabel=short(key[-1][0].upper() + key[-1][1:], 36), ylabel="Share of the group")
        axes.set_title(f"Visit {short(key[0])}" if len(key) > 1 else "")
        axes.legend(fontsize=8)
    return Picture("overlap", "Histograms of the fitted probabilities, for each group of subjects.", figure)


def balance(table: pd.DataFrame, study: Study) -> Picture:
    """Where there are several comparisons or visits, each covariate's worst."""
    worst = table[["before", "after"]].abs().groupby(table["covariate"], sort=False).max()
    kept = worst.max(axis=1).nlargest(MOST_COVARIATES).index
    shown = worst.loc[kept].sort_values("before")
    figure, (axes,) = panels(1, 0.22 * len(shown) + 0.9)
    places = range(len(shown))
    axes.hlines(places, shown["before"], shown["after"], color="#cccccc", linewidth=1, zorder=0)
    axes.plot(shown["before"], places, "o", color=COLOURS[1], markerfacecolor="white", label="Before weighting")
    axes.plot(shown["after"], places, "o", color=COLOURS[0], label="After weighting", clip_on=False)
    axes.axvline(NOTABLE, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(places, [short(name) for name in shown.index])
    measure = "correlation with the dose" if table["comparison"].iloc[0] == "correlation" else "standardised difference"
    axes.set_xlabel(f"{'Largest absolute' if len(table) > len(worst) else 'Absolute'} {measure}")
    axes.set(xlim=(0, None), ylim=(-0.6, len(shown) - 0.4))
    axes.set_title(f"The {len(shown)} least balanced of {len(worst)}" if len(shown) < len(worst) else "")
    legend(figure, axes)
    alt = f"Each covariate's {measure}: at most {worst['before'].max():.2f} before weighting, and "
    return Picture("balance", f"{alt}{worst['after'].max():.2f} after.", figure)


def calibration(table: pd.DataFrame, study: Study) -> Picture:
    groups = list(table.groupby("model", sort=False))[-MOST_PANELS:]
    figure, grid = panels(len(groups), 2.8)
    for axes, (model, rows) in zip(grid, groups, strict=True):
        axes.axline((rows["predicted"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8, linestyle="--")
        axes.plot(rows["predicted"], rows["observed"], "o", color=COLOURS[0])
        axes.set(title=short(model), xlabel="Predicted out of fold", ylabel="Observed")
    return Picture("calibration", "Observed against predicted means, in ten groups of rows for each learner.", figure)
