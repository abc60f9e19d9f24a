"""Figures of a shadow-variable analysis."""

import pandas as pd

from drflow.report.figures.canvas import COLOURS, GREY, Picture, panels
from drflow.report.figures.estimates import intervals_plot
from drflow.report.headline import Headline


def at_random(table: pd.DataFrame, head: Headline, level: float) -> Picture | None:
    if (other := head.select(table, "term")).empty:
        return None
    figure, (axes,) = panels(1, 1.2)
    labels = ["With the shadow variable", "If missing at random"]
    intervals_plot(axes, pd.concat([head.rows.head(1), other]), labels, head, level)
    alt = (
        f"{head.title} with the shadow variable, and if missing at random, when it is {other['estimate'].iloc[0]:.3g}."
    )
    return Picture("at_random", alt, figure)


def gamma_equation(table: pd.DataFrame) -> Picture:
    figure, (axes,) = panels(1, 2.4)
    axes.plot(table["gamma"], table["value"], color=COLOURS[0])
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="Gamma, the same for everyone", ylabel="Estimating equation")
    return Picture("gamma_equation", "The estimating equation against gamma. Its roots are where it crosses 0.", figure)
