"""Figures of a shadow-variable analysis."""

import pandas as pd

from drflow.data.study.schema import Study
from drflow.inference.intervals import critical_value
from drflow.report.figures.canvas import COLOURS, GREY, Picture, panels
from drflow.report.figures.estimates import intervals_plot
from drflow.report.headline import Headline
from drflow.results.results import Findings


def at_random(findings: Findings, head: Headline, study: Study) -> Picture | None:
    table = findings.tables.get("missing_at_random")
    if table is None or not (table["term"] == head.term).any():
        return None
    other = table[table["term"] == head.term]
    margin = critical_value(study.level) * other["std_error"]
    other = other.assign(conf_low=other["estimate"] - margin, conf_high=other["estimate"] + margin)
    figure, (axes,) = panels(1, 1.2)
    labels = ["With the shadow variable", "If missing at random"]
    intervals_plot(axes, pd.concat([head.rows.head(1), other]), labels, head.term, study.level)
    alt = f"{head.term} with the shadow variable, and if missing at random, when it is {other['estimate'].iloc[0]:.3g}."
    return Picture("at_random", alt, figure)


def gamma_equation(table: pd.DataFrame, study: Study) -> Picture:
    figure, (axes,) = panels(1, 2.4)
    axes.plot(table["gamma"], table["value"], color=COLOURS[0])
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="Gamma, the same for everyone", ylabel="Estimating equation")
    return Picture("gamma_equation", "The estimating equation against gamma. Its roots are where it crosses 0.", figure)
