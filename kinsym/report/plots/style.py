"""What all plots share: figures, colours, axes and labels."""

from __future__ import annotations

import io
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from kinsym.base.arrays import Floats
from kinsym.report.curves import calls_for_log
from kinsym.report.terminal import printable

Panel = Callable[[Axes], Any]

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart, less their pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>PXph*"
DASHES = ("-", "--", "-.", ":")
RAMP = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, 256)))
GREY = "#666666"
MOST_IN_LEGEND = 24
_PANEL_SIZE = 4.9, 3.7  # inches
_LONGEST_LABEL = 32
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FOR_FILES = {"svg.fonttype": "none", "svg.hashsalt": "kinsym", "font.size": 10}


class _Sheet(Figure):
    def _ipython_display_(self) -> None:
        """A notebook would show a new figure twice: as the cell's value, and as pyplot's open figure."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        sys.modules["IPython.display"].display_png(picture.getvalue(), raw=True)
        if "inline" in matplotlib.get_backend():
            sys.modules["matplotlib.pyplot"].close(self)


def sheet_of(panels: Sequence[Panel], *, managed: bool, size: tuple[float, float] | None = None) -> Figure:
    """A managed figure is pyplot's, so that `plt.show()` shows it. Panels of a given `size` stand one under another."""
    across = 2 if len(panels) == 4 else min(len(panels), max(3, round(math.sqrt(len(panels) * 0.8))))
    across = 1 if size else across
    down = math.ceil(len(panels) / across)
    whole = np.multiply(size or _PANEL_SIZE, (across, down)) * (1.3 if managed and len(panels) == 1 and not size else 1)
    if managed:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=tuple(whole), layout="constrained", FigureClass=_Sheet)
    else:
        figure = Figure(figsize=tuple(whole), layout="constrained")
    try:
        grid = figure.add_gridspec(down, across)
        for position, panel in enumerate(panels):
            panel((figure if len(panels) == 1 else figure.add_subfigure(grid[position])).add_subplot())
    except BaseException:
        if managed:
            pyplot.close(figure)
        raise
    return figure


def picture_of(panels: Sequence[Panel], kind: str, dpi: int = 130, size: tuple[float, float] | None = None) -> bytes:
    """A file's content, made with no window, no pyplot and none of the user's matplotlib settings."""
    picture = io.BytesIO()
    with matplotlib.style.context(["default", _FOR_FILES]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        undated = {"metadata": dict.fromkeys(("Date", "Creator", "Format", "Type"))} if kind == "svg" else {}
        figure = sheet_of(panels, managed=False, size=size)
        figure.savefig(picture, format=kind, dpi=dpi, **undated)  # type: ignore[arg-type]
    return picture.getvalue()


def literal(text: object) -> str:
    """To matplotlib, dollars enclose mathematics, and a label that starts with an underscore is hidden."""
    shown = printable(str(text))
    shown = shown if len(shown) <= _LONGEST_LABEL else f"{shown[:14]}…{shown[-16:]}"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({literal(unit)})" if unit else quantity


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position // len(COLOURS) % len(DASHES)]}


def magnifications(peaks: dict[str, float]) -> dict[str, int]:
    """For each curve, the power of ten that lifts it into view beside the largest."""
    largest = max((peak for peak in peaks.values() if 0 < peak < math.inf), default=0.0)
    return {
        name: int(math.log10(largest / peak)) if 1e-14 * largest < peak < largest / 25 else 0
        for name, peak in peaks.items()
    }


def magnified(name: str, power: int) -> str:
    return literal(name) + (f" × 10{str(power).translate(_SUPERSCRIPTS) * (power > 1)}" if power else "")


def peak_of(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def dress(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if title:
        ax.set_title(title, loc="left", fontsize="medium")
    for axis in (ax.xaxis, ax.yaxis):
        formatter: Any = axis.get_major_formatter()
        if hasattr(formatter, "set_powerlimits"):
            formatter.set_powerlimits((-4, 5))


def scale_time(ax: Axes, times: Floats, axis: str = "x", series: bool = False) -> None:
    """Logarithmic where the sampling calls for it, with a short linear stretch if it takes in zero."""
    if not calls_for_log(times, series):
        return
    times = times[np.isfinite(times)]
    set_scale = getattr(ax, f"set_{axis}scale")
    first = times[times > 0].min()
    if times.min() > 0:
        set_scale("log")
        return
    threshold = 10.0 ** math.floor(math.log10(first))
    set_scale("symlog", linthresh=threshold, linscale=max(0.5, math.log10(times.max() / threshold) / 10))
    getattr(ax, f"set_{axis}lim")(min(1.3 * times.min(), -0.3 * threshold), 1.3 * times.max())


def add_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Beside the axes, where it covers nothing."""
    if 0 < len(labels) <= MOST_IN_LEGEND:
        ax.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1.0, 1.0),
            frameon=False,
            fontsize="small" if len(labels) <= 10 else "x-small",
            ncols=1 + (len(labels) > 14),
            labelspacing=0.4 if len(labels) <= 10 else 0.15,
            columnspacing=0.6,
            handlelength=1.6,
            handletextpad=0.4,
            borderaxespad=0.1,
        )


def add_beneath(ax: Axes) -> Axes:
    """Give the lowest quarter of the axes' place to new ones on the same x axis."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
        ax.set_subplotspec(rows[0])
        beneath = ax.figure.add_subplot(rows[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.28 * height, width, 0.72 * height))
        beneath = ax.figure.add_axes((left, bottom, width, 0.24 * height), sharex=ax)
    ax.tick_params(axis="x", which="both", labelbottom=False)
    ax.xaxis.get_offset_text().set_visible(False)
    return beneath
