"""The way from the table to those analysed, in subjects."""

from collections.abc import Sequence

from drflow.errors import count
from drflow.report.figures.canvas import GREY, LINE, Picture, panels
from drflow.report.figures.labels import most_lines, short
from drflow.results.results import Tally


def flow(tallies: Sequence[Tally], reasons: Sequence[str], arms: Sequence[tuple[str, int]]) -> Picture:
    """`reasons` words each exclusion, and `arms` gives the subjects in each."""
    first, *exclusions, last = tallies
    boxes = [(0.3, f"In the data\n{count(first.subjects, 'subject')}")]
    for tally, reason in zip(exclusions, reasons, strict=True):
        rows = f" ({count(tally.number, 'row')})" * (tally.number > tally.subjects)
        boxes.append((0.74, f"Excluded: {count(tally.subjects, 'subject')}{rows}\n{short(reason, 44, 6)}"))
    by_arm = [f"{short(arm, 44, 4)}: {subjects:,}" for arm, subjects in arms]
    boxes.append((0.3, "\n".join([f"Analysed\n{count(last.subjects, 'subject')}", *by_arm])))
    heights = [LINE * (most_lines([text]) + 2.2) for _, text in boxes]
    figure, (axes,) = panels(1, sum(heights) - 0.3)
    middles = [sum(heights[:at]) + height / 2 for at, height in enumerate(heights)]
    axes.plot([0.3, 0.3], [middles[0], middles[-1]], color=GREY, linewidth=1)
    for (across, text), middle in zip(boxes, middles, strict=True):
        axes.plot([0.3, across], [middle, middle], color=GREY, linewidth=1)
        frame = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": GREY}
        axes.text(across, middle, text, ha="center", va="center", bbox=frame)
    axes.set(xlim=(0, 1), ylim=(sum(heights), 0))
    axes.set_axis_off()
    return Picture("flow", "The subjects in the data, those excluded, and those analysed.", figure)
