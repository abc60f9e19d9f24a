"""The dose-response curve."""

import pandas as pd

from drflow.designs.point_treatment.spec import PointTreatment
from drflow.report.figures.canvas import Picture, colour, legend, panels
from drflow.report.figures.labels import short
from drflow.report.numbers import percent


def dose_response(table: pd.DataFrame, study: PointTreatment) -> Picture:
    figure, (axes,) = panels(1, 3.4)
    banded = table.dropna(subset="std_error")["estimator"].head(1).tolist()
    for index, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        label = f"{name}, with its {percent(study.level)} band" if name in banded else str(name)
        dose, shade = rows["dose"], colour(index)
        axes.plot(dose, rows["estimate"], color=shade, linestyle="--" if index else "-", label=label)
        if name in banded:
            axes.fill_between(dose, rows["conf_low"], rows["conf_high"], color=shade, alpha=0.15, linewidth=0)
    axes.set(xlabel=short(study.treatment, 80), ylabel=short(f"Mean of {study.outcome}"))
    legend(figure, axes)
    return Picture("dose_response", f"The mean of {study.outcome} had everyone taken each dose.", figure)
