"""What experiments are plotted against: time, time after a pulse, or the value that a series varies."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from kinsym.base.arrays import Floats
from kinsym.report.curves import calls_for_log, linear_reach
from kinsym.report.plots import style
from kinsym.report.plots.style import literal
from kinsym.report.record import Record, floats
from kinsym.report.view import View

_BEYOND = 0.1  # of the axis' length: where a steady state is drawn
_DASH: dict[str, Any] = {"marker": "_", "markersize": 12, "markeredgewidth": 1.3, "linestyle": ""}
_MOST_CATEGORIES = 30
_MOST_NAMED_MARKS = 6
_MOST_MARKS = 60  # more would hide the curves
_LINEAR_DECADES = 0.9  # the room for each half of the linear stretch around a pulse


def positions_of(run: Record) -> Floats:
    """The record has no number for a steady state."""
    return np.nan_to_num(floats(run["times"]), nan=np.inf)


def varied_in(run: Record) -> str | None:
    return (run.get("series") or {}).get("vary")


class Abscissa:
    """Of experiments that share an axis."""

    def __init__(self, view: View, indices: Iterable[int], from_pulse: bool = False) -> None:
        self._view = view
        self._runs = runs = [view.experiments[index] for index in dict.fromkeys(indices)]
        self.is_series = all(map(varied_in, runs))
        self._reach = 0.0  # of the linear stretch around a pulse
        self._from_pulse = False
        if all(any((run.get("response") or {}).get("width") or ()) for run in runs):
            pulses = [(floats(run["response"]["centre"]), floats(run["response"]["width"])) for run in runs]
            self._reach = max(linear_reach(*pulse) for pulse in pulses)
            self._from_pulse = from_pulse or any(abs(np.median(centres)) > self._reach / 2 for centres, _ in pulses)
        shifted = np.concatenate([positions_of(run) - self.origin(run) for run in runs])
        self._finite = shifted[shifted < np.inf]
        self._has_steady_state = len(self._finite) < len(shifted)
        self._steady = math.inf

    def origin(self, run: Record) -> float:
        """Time is counted from the pulse where the data's own zero is far from it."""
        return float(np.median(run["response"]["centre"])) if self._from_pulse else 0.0

    @property
    def name(self) -> str:
        return " or ".join(dict.fromkeys(literal(varied_in(run) or "time") for run in self._runs))

    @property
    def label(self) -> str:
        if not self.is_series:
            name = "time after the pulse" if self._from_pulse else self.name
            return style.with_unit(name, self._view.summary.get("time_unit"))
        series = self._runs[0]["series"]
        return style.with_unit(self.name, (series.get("units") or {}).get(series["vary"]))

    @property
    def linear_to(self) -> float:
        """Where it turns logarithmic, or 0 if it never does."""
        finite = self._finite
        if self._reach:
            return self._reach if finite.max(initial=0.0) > 10 * self._reach else 0.0
        return float(finite[finite > 0].min()) if calls_for_log(finite, self.is_series) else 0.0

    def scale(self, ax: Axes, axis: str = "x") -> None:
        """Before anything is `placed`."""
        finite = self._finite
        if self._reach and self.linear_to:
            self._scale_around_pulse(ax, axis)
        elif not self._reach:
            style.scale_time(ax, finite, axis, self.is_series)
        if self._has_steady_state:
            self._make_room_for_steady_state(ax, axis)

    def _scale_around_pulse(self, ax: Axes, axis: str) -> None:
        reach = self._reach
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=reach, linscale=_LINEAR_DECADES, subs=range(2, 10))
        getattr(ax, f"set_{axis}lim")(self._finite.min() - 0.05 * reach, 1.2 * self._finite.max())
        if axis == "x":  # curves seem to bend where the scale changes
            ax.vlines(reach, 0, 1, transform=ax.get_xaxis_transform(), colors="#DDDDDD", linewidths=0.7, zorder=0)
        ruler = getattr(ax, f"{axis}axis")
        decades = reach * 10.0 ** np.arange(math.ceil(math.log10(np.abs(self._finite).max() / reach)) + 1)
        between = np.outer(np.append(reach / 10, decades), range(2, 10)).ravel()
        ruler.set_major_locator(FixedLocator([*-decades, 0, *decades]))
        ruler.set_minor_locator(FixedLocator([*-between, -reach / 10, reach / 10, *between]))
        if decades[0] >= 1e-3 and decades[-1] <= 1e5:
            ruler.set_major_formatter(lambda time, _: _plain(time))

    def _make_room_for_steady_state(self, ax: Axes, axis: str) -> None:
        ruler = getattr(ax, f"{axis}axis")
        transform = ruler.get_transform()
        ends = [self._finite.min(), self._finite.max()] if len(self._finite) else [0.0, 0.0]
        ends[0] = min(ends[0], 0.0) if ruler.get_scale() == "linear" and ends[0] < ends[1] / 2 else ends[0]
        low, high = transform.transform(np.array(ends))
        length = (high - low) or 1.0
        shares = np.array([-0.04, 1 + _BEYOND, 1 + 1.6 * _BEYOND])
        left, self._steady, right = transform.inverted().transform(low + length * shares)
        getattr(ax, f"set_{axis}lim")(left, right)
        ticks = [tick for tick in ruler.get_majorticklocs() if left <= tick <= ends[1] and len(self._finite)]
        ruler.set_ticks([*ticks, self._steady], [*map(_plain, ticks), "∞"])
        ruler.set_minor_locator(FixedLocator([]))

    def dress(self, ax: Axes, y: str) -> None:
        style.dress(ax, self.label, y)

    def placed(self, index: int, positions: Floats) -> Floats:
        return np.minimum(positions - self.origin(self._view.experiments[index]), self._steady)

    def line(self, ax: Axes, index: int, positions: Floats, values: Floats, **look: Any) -> Any:
        """A curve. Its steady state is a dash that stands apart."""
        steady = positions == np.inf
        places = self.placed(index, positions)
        (line,) = ax.plot(places[~steady], values[~steady], **look)
        if steady.any():
            ax.plot(places[steady], values[steady], color=line.get_color(), **_DASH)
        return line

    def mark(self, ax: Axes, named: bool = True) -> None:
        """What was done to the runs, if it was the same for all: a line for a moment, and a shade for a flow."""
        run = self._runs[0]
        # What is set at time zero is a condition of the run, and needs no mark.
        done = [each for each in run.get("events") or [] if each["time"] or each["kind"] != "event"]
        if not 0 < len(done) <= _MOST_MARKS or any(each.get("events") != run["events"] for each in self._runs):
            return
        origin = self.origin(run)
        limits = ax.get_xlim()
        where = ax.get_xaxis_transform()
        words: dict[str, float] = {}
        for each in done:
            time = each["time"] - origin
            if each["kind"] in ("feed", "drain"):
                end = limits[1] if each["end"] is None else each["end"] - origin
                if time > self._finite.min() or end < self._finite.max():  # a shade over everything tells nothing
                    ax.axvspan(max(time, limits[0]), end, color=style.GREY, alpha=0.09, linewidth=0, zorder=0)
            else:
                ax.vlines(time, 0, 1, transform=where, colors=style.GREY, linestyles=":", linewidths=0.8, zorder=0)
            verb = {"event": "set", "addition": "add", "dose": "add"}.get(each["kind"], each["kind"])
            words.setdefault(literal(f"{verb} {', '.join(each['names'])}".strip()), max(time, limits[0]))
        ax.set_xlim(limits)
        if named and len(words) <= _MOST_NAMED_MARKS:
            _write_above(ax, words)


class Categories(Abscissa):
    """For readings at one moment. Positions count these names, and a fitted value is a dash."""

    def __init__(self, view: View, indices: Iterable[int], names: list[str], label: str) -> None:
        super().__init__(view, indices)
        self._names = names
        self._label = label

    def scale(self, ax: Axes, axis: str = "x") -> None:
        ax.set_xlim(-0.6, len(self._names) - 0.4)

    def dress(self, ax: Axes, y: str) -> None:
        stride = 1 + len(self._names) // _MOST_CATEGORIES
        names = self._names[::stride]
        shared = os.path.commonprefix(names).rfind("_") + 1 if len(names) > 1 else 0
        self.scale(ax)
        style.dress(ax, f"{literal(names[0][:shared])}…, " * bool(shared) + self._label, y)
        labels = [literal(name[shared:]) for name in names]
        upright = sum(map(len, labels)) < 30
        ax.set_xticks(range(0, len(self._names), stride), labels, rotation=0 if upright else 90, fontsize="x-small")

    def placed(self, index: int, positions: Floats) -> Floats:
        return positions

    def line(self, ax: Axes, index: int, positions: Floats, values: Floats, **look: Any) -> Any:
        colour = style.COLOURS[1] if look["color"] == style.COLOURS[0] else look["color"]
        return ax.plot(positions, values, color=colour, zorder=3, **_DASH)[0]

    def mark(self, ax: Axes, named: bool = True) -> None:
        """There is no time to mark."""


def _write_above(ax: Axes, words: dict[str, float]) -> None:
    """Each kind of mark is named once, in room that is made above the curves. Close ones stand one under another."""
    along = (ax.transScale + ax.transLimits).transform
    ends: list[float] = []  # of each line of words, as a share of the width
    for text, time in words.items():
        start = along((time, ax.get_ylim()[1]))[0]
        width = 0.02 * (len(text) + 1)
        backwards = start + width > 1
        start -= width * backwards
        line = next((k for k, end in enumerate(ends) if end < start), len(ends))
        ends[line : line + 1] = [start + width]
        offset = (-2 if backwards else 2), -2 - 9 * line
        ax.annotate(
            *(text, (time, 1), offset, ax.get_xaxis_transform(), "offset points"),
            ha="right" if backwards else "left",
            va="top",
            fontsize="x-small",
            color=style.GREY,
        )
    transform = ax.yaxis.get_transform()
    low, high = transform.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=transform.inverted().transform(np.array([high + 0.06 * len(ends) * (high - low)]))[0])


def _plain(number: float) -> str:
    return f"{number:g}".replace("-", "−")
