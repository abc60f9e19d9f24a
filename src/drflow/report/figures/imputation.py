"""The imputed values beside the observed ones."""

import numpy as np
import pandas as pd

from drflow.report.figures.canvas import COLOURS, Picture, characters, legend, panels
from drflow.report.figures.labels import fitted

MOST_PANELS = 12


def imputed_values(table: pd.DataFrame) -> Picture:
    columns = list(table.groupby("column", sort=False))[:MOST_PANELS]
    figure, grid = panels(len(columns), 2.2)
    titles = fitted([name for name, _ in columns], characters(grid[0]))
    for axes, (_, rows), title in zip(grid, columns, titles, strict=True):
        for at, name in enumerate(("observed", "imputed")):
            style, shares = {"color": COLOURS[at], "label": name.capitalize()}, rows[f"{name}_share"]
            if rows["level"].isna().all():
                axes.stairs(shares, [*rows["low"], rows["high"].iloc[-1]], linestyle=["-", "--"][at], **style)
            else:
                axes.bar(
                    np.arange(len(rows)) + 0.4 * at - 0.2, shares, 0.38, hatch="//" * at, edgecolor="white", **style
                )
                axes.set_xticks(range(len(rows)), fitted(rows["level"], max(characters(axes) // len(rows), 4)))
        axes.set(title=title, ylabel="Share")
    legend(figure, grid[0])
    return Picture(
        "imputed_values", "The distribution of each incomplete column's observed and imputed values.", figure
    )
