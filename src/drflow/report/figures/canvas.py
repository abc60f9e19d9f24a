"""What all figures share: the style, the palette, and the way to a file."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from drflow.report.figures.labels import most_lines

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP*"
GREY = "#777777"
WIDTH = 7.0
LINE = 0.17  # the height of a line of text, in inches
_LEGEND_CHARACTERS = 100

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "drflow",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The reader's browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@dataclass(frozen=True)
class Picture:
    name: str
    alt: str
    figure: Figure
    raster: Figure | None = None  # for the PNG, if no installed font has some letter of the figure

    @cached_property
    def svg(self) -> bytes:
        return _saved(self.figure, "svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})

    @cached_property
    def png(self) -> bytes:
        return _saved(self.raster or self.figure, "png", dpi=200, metadata={"Software": None})

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def _saved(figure: Figure, kind: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, **options)
        # The layout is now known. With any engine, even "none", matplotlib would draw twice for each file.
        figure.set_layout_engine(None)
    return buffer.getvalue()


def panels(number: int, height: float, across: int = 2, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure with `number` axes, each row of them `height` inches high."""
    across = 3 if number == 3 else min(number, across)
    down = -(-number // across)
    figure = Figure(figsize=(WIDTH, height * down + 0.3), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for spare in axes[number:]:
        spare.set_visible(False)
    return figure, axes[:number]


def characters(axes: Any) -> int:
    """About how many fit across a panel."""
    return 84 // axes.get_gridspec().ncols - 5


def make_room(axes: Any, lines: float) -> None:
    """For more lines of text in each row of panels."""
    axes.figure.set_figheight(axes.figure.get_figheight() + LINE * lines * axes.get_gridspec().nrows)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def legend(figure: Figure, axes: Any) -> None:
    """Under the figure, in as many columns as fit. The figure grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    widths = sorted((max(map(len, label.split("\n"))) + 8 for label in labels), reverse=True)
    across = max(sum(total <= _LEGEND_CHARACTERS for total in accumulate(widths[:4])), 1)
    figure.legend(handles, labels, loc="outside lower center", ncols=across)
    figure.set_figheight(figure.get_figheight() + LINE * (-(-len(labels) // across) * most_lines(labels) - 1))
