"""The risk curves, with the numbers at risk beneath them."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from drflow.report.figures.canvas import GREY, LINE, WIDTH, Picture, colour, legend
from drflow.report.figures.labels import fitted, most_lines, short
from drflow.report.numbers import cell, percent

MOST_TICKS = 8
# With more arms than this, their bands would hide each other.
MOST_BANDS = 4


def risk_curves(
    table: pd.DataFrame, lead: str, arms: Mapping[str, str], event: str, time: str, level: float
) -> Picture:
    names = fitted(arms.values(), 24)
    below = 1.3 * LINE * len(arms) * most_lines(names)
    figure = Figure(figsize=(WIDTH, 4.1 + below), layout="constrained")
    axes, counts = figure.subplots(2, height_ratios=[3.2, below])
    times = table["time"].drop_duplicates().tolist()
    rounded = [at for at in times if abs(at / times[1] - round(at / times[1])) < 1e-6]
    ticks = rounded[:: next(step for step in (1, 2, 4, 5, len(rounded)) if len(rounded) <= step * MOST_TICKS)]
    for index, (arm, name) in enumerate(zip(arms, names, strict=True)):
        adjusted, plain = (table[(table["arm"] == arm) & (table["estimator"] == one)] for one in (lead, "naive"))
        shade, low, high = (
            colour(index),
            *(adjusted[end].fillna(adjusted["estimate"]) for end in ("conf_low", "conf_high")),
        )
        axes.plot(adjusted["time"], adjusted["estimate"], color=shade, label=name)
        if len(arms) <= MOST_BANDS:
            axes.fill_between(adjusted["time"], low, high, color=shade, alpha=0.15, linewidth=0)
        if lead != "naive":
            axes.plot(plain["time"], plain["estimate"], color=shade, linestyle=":", linewidth=1.2)
        for row in adjusted[adjusted["time"].isin(ticks)].itertuples():
            counts.text(row.time, index, cell(row.at_risk), ha="center", va="center", color=shade, fontsize=8.5)
    if lead != "naive" and (table["estimator"] == "naive").any():
        axes.plot([], [], color=GREY, linestyle=":", label="Without adjustment")
    title = f"By {lead}" + f", with {percent(level)} intervals" * (len(arms) <= MOST_BANDS)
    limits = (-0.05 * times[-1], 1.03 * times[-1])
    axes.set(title=title, xlabel=short(time, 80), ylabel=short(f"Risk of {event}"), xlim=limits, xticks=ticks)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    counts.set(title="Number at risk", xlim=limits, ylim=(len(arms) - 0.5, -0.5), xticks=[], frame_on=False)
    counts.set_yticks(range(len(arms)), names, fontsize=8.5)
    counts.tick_params(length=0)
    legend(figure, axes)
    return Picture("curves", f"The risk of {event} over time, had everyone taken each treatment.", figure)
