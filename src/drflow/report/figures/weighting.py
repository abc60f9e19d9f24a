"""Figures of what the weights do."""

import pandas as pd

from drflow.diagnostics.balance import NOTABLE
from drflow.report.figures.canvas import COLOURS, GREY, LINE, Picture, characters, colour, legend, make_room, panels
from drflow.report.figures.labels import fitted, most_lines

MOST_PANELS = 8
MOST_COVARIATES = 30


def overlap(table: pd.DataFrame) -> Picture:
    keys = [key for key in ("visit", "quantity") if key in table]
    groups = list(table.groupby(keys, sort=False))[-MOST_PANELS:]
    figure, grid = panels(len(groups), 2.3)
    sizes = [rows.groupby("group", sort=False)["count"].sum() for _, rows in groups]
    shared = all(size.equals(sizes[0]) for size in sizes)
    width = characters(grid[0])
    quantities = fitted([key[-1][0].upper() + key[-1][1:] for key, _ in groups], width, 3)
    visits, lines = fitted([key[0] for key, _ in groups], width - 6), 0
    for axes, (key, rows), size, quantity, visit in zip(grid, groups, sizes, quantities, visits, strict=True):
        labels = fitted(size.index, 70 if shared else width - 8)
        for index, (_, bins) in enumerate(rows.groupby("group", sort=False)):
            shares, edges = bins["count"] / max(bins["count"].sum(), 1), [*bins["low"], bins["high"].iloc[-1]]
            axes.stairs(shares, edges, color=colour(index), fill=True, alpha=0.2)
            name = f"{labels[index]} ({size.iloc[index]:,.0f})"
            axes.stairs(shares, edges, color=colour(index), linestyle="--" if index % 2 else "-", label=name)
        axes.set(xlabel=quantity, ylabel="Share of the group")
        title = f"Visit {visit}" if len(key) > 1 else ""
        if shared:
            axes.set_title(title)
        else:
            # Above the panel, where it hides no bar.
            key_style = {"fontsize": 8, "alignment": "left", "borderpad": 0}
            axes.legend(title=title, loc="lower left", bbox_to_anchor=(0, 1), **key_style)
            lines = max(lines, len(labels) * most_lines(labels))
    make_room(grid[0], lines + most_lines(quantities) - 1)
    if shared:
        legend(figure, grid[0])
    return Picture("overlap", "Histograms of the fitted probabilities, for each group of subjects.", figure)


def balance(table: pd.DataFrame) -> Picture:
    """Where there are several comparisons or visits, each covariate's worst."""
    worst = table[["before", "after"]].abs().groupby(table["covariate"], sort=False).max()
    kept = worst.max(axis=1).nlargest(MOST_COVARIATES).index
    shown = worst.loc[kept].sort_values("before")
    labels = fitted(shown.index, 40)
    figure, (axes,) = panels(1, (0.05 + LINE * most_lines(labels)) * len(shown) + 0.9)
    places = range(len(shown))
    axes.hlines(places, shown["before"], shown["after"], color="#cccccc", linewidth=1, zorder=0)
    axes.plot(shown["before"], places, "o", color=COLOURS[1], markerfacecolor="white", label="Before weighting")
    axes.plot(shown["after"], places, "o", color=COLOURS[0], label="After weighting", clip_on=False)
    axes.axvline(NOTABLE, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(places, labels)
    measure = "correlation with the dose" if table["comparison"].iloc[0] == "correlation" else "standardised difference"
    axes.set_xlabel(f"{'Largest absolute' if len(table) > len(worst) else 'Absolute'} {measure}")
    axes.set(xlim=(0, None), ylim=(-0.6, len(shown) - 0.4))
    axes.set_title(f"The {len(shown)} least balanced of {len(worst)}" if len(shown) < len(worst) else "")
    legend(figure, axes)
    alt = f"Each covariate's {measure}: at most {worst['before'].max():.2f} before weighting, and "
    return Picture("balance", f"{alt}{worst['after'].max():.2f} after.", figure)


def calibration(table: pd.DataFrame) -> Picture:
    groups = list(table.groupby("model", sort=False))[-MOST_PANELS:]
    figure, grid = panels(len(groups), 2.8)
    titles = fitted([model for model, _ in groups], characters(grid[0]), 3)
    for axes, (_, rows), title in zip(grid, groups, titles, strict=True):
        axes.axline((rows["predicted"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8, linestyle="--")
        axes.plot(rows["predicted"], rows["observed"], "o", color=COLOURS[0])
        axes.set(title=title, xlabel="Predicted out of fold", ylabel="Observed")
    return Picture("calibration", "Observed against predicted means, in ten groups of rows for each learner.", figure)
