"""A comparison as bars."""

from __future__ import annotations

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter

from kinsym.report.plots import style
from kinsym.report.record import Record

_LINEAR = 10.0  # the differences that decide anything are below this; beyond it the axis is logarithmic
_LONGEST_NAME = 26  # a longer one is shown by its place


def draw_ranking(mechanisms: Mapping[int, Record], key: str, label: str, ax: Axes) -> None:
    """They are given by their places."""
    by_place = {place: each for place, each in mechanisms.items() if each[key] is not None}
    rated = list(by_place.values())
    for plausible, colour, words in ((True, style.COLOURS[0], "plausible"), (False, "#AAAAAA", "ruled out")):
        if rows := [row for row, each in enumerate(rated) if each["plausible"] == plausible]:
            behind = [rated[row][key] for row in rows]
            ax.hlines(rows, 0, behind, color=colour)
            ax.plot(behind, rows, "o", color=colour, markersize=4, label=words, clip_on=False)
    named = all(len(each["name"]) <= _LONGEST_NAME for each in rated)
    labels = [style.literal(each["name"]) if named else f"scheme {place}" for place, each in by_place.items()]
    ax.set_yticks(range(len(rated)), labels, fontsize="small" if len(rated) < 16 else "x-small")
    ax.set_xscale("symlog", linthresh=_LINEAR)
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set(xlim=(0, 1.3 * max(_LINEAR, *(each[key] for each in rated))), ylim=(len(rated) - 0.4, -0.6))
    style.dress(ax, label)
    ax.legend(loc="upper right", frameon=False, fontsize="small")
