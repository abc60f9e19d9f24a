"""The dose-response curve, and the contours of unmeasured confounding."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from drflow.designs.point_treatment.confounding import largest_bias
from drflow.designs.point_treatment.spec import PointTreatment
from drflow.report.figures.canvas import GREY, MARKERS, Picture, colour, legend, panels
from drflow.report.figures.labels import fitted, short
from drflow.report.numbers import percent


def dose_response(table: pd.DataFrame, study: PointTreatment, outcome: str) -> Picture:
    figure, (axes,) = panels(1, 3.4)
    banded = table.dropna(subset="std_error")["estimator"].head(1).tolist()
    for index, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        label = f"{name}, with its {percent(study.level)} band" if name in banded else str(name)
        dose, shade = rows["dose"], colour(index)
        axes.plot(dose, rows["estimate"], color=shade, linestyle="--" if index else "-", label=label)
        if name in banded:
            axes.fill_between(dose, rows["conf_low"], rows["conf_high"], color=shade, alpha=0.15, linewidth=0)
    axes.set(xlabel=short(study.treatment, 80), ylabel=short(f"Mean of {outcome}"))
    legend(figure, axes)
    return Picture("dose_response", f"The mean of {outcome} had everyone taken each dose.", figure)


def confounding_contours(rows: pd.DataFrame, estimate: float) -> Picture | None:
    """The end of the bounds that lies toward zero, for one term. `rows` are its benchmarks, the strongest first."""
    first, shown = rows.iloc[0], rows.dropna(subset=["c_y", "c_d"]).head(3)
    if not 0 < first["robustness_value"] < 1:
        return None
    reach = min(1.4 * max(first["robustness_value"], *shown["c_y"], *shown["c_d"], 0.02), 0.99)
    c_d, c_y = np.meshgrid(*[np.linspace(0, reach, 120)] * 2)
    bound = estimate - np.sign(estimate) * largest_bias(first["sigma2"], first["nu2"], c_y, c_d)
    figure, (axes,) = panels(1, 4.2)
    others = [
        value for value in MaxNLocator(7).tick_values(bound.min(), bound.max()) if abs(value) > abs(estimate) / 20
    ]
    axes.clabel(
        axes.contour(c_d, c_y, bound, others, colors=GREY, linewidths=0.8, linestyles="-"), fontsize=8, fmt="%.3g"
    )
    axes.contour(c_d, c_y, bound, [0], colors=colour(1), linewidths=2)
    axes.plot([], [], color=colour(1), linewidth=2, label="The effect could be zero")
    for index, (name, row) in enumerate(zip(fitted(shown["benchmark"], 30), shown.itertuples(), strict=True)):
        style = {"color": colour(0), "clip_on": False, "label": f"As strong as {name}"}
        axes.plot(min(row.c_d, reach), min(row.c_y, reach), MARKERS[index], **style)
    axes.set(
        xlabel="Share of the weights' variance that it explains", ylabel="Share of the outcome's residual variance"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend(figure, axes)
    return Picture(
        "confounding", "Contours of how near to zero a confounder of each strength could bring the estimate.", figure
    )
