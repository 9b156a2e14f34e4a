"""A plate drawn as a plate: in each well its readings and fitted curve, all on the same scales.

The wells are cells of one Axes, since several hundred Axes would take many seconds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from kinsym.base.arrays import Floats
from kinsym.base.text import number
from kinsym.data.wells import ROWS, Well, well_in
from kinsym.report.curves import calls_for_log
from kinsym.report.plots import style
from kinsym.report.plots.style import Panel, literal
from kinsym.report.plots.traces import Trace, traces_of
from kinsym.report.view import View

_PLATES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24), (32, 48))  # rows and columns
_SHADES = LinearSegmentedColormap.from_list("wells", ["#FFFBEA", "#A6DBC4", "#56B4E9"])  # pale, under dark points
_WALL = 0.03  # these two are shares of a cell
_MARGIN = 0.1
_MOST_POINTS = 200  # in one well
_WIDTH = 12.0  # inches
_WIDEST_CELL = 1.8
_CELL_SHAPE = 0.8  # height over width


class Cell(NamedTuple):
    name: str
    well: Well | None
    traces: list[Trace]  # none where the fit failed
    value: float | None = None  # gives the shade
    flagged: bool = False
    blanks: tuple[Well, ...] = ()


def panels_of_one_fit(view: View) -> tuple[list[Panel], tuple[float, float]]:
    """Of experiments that were fitted together, shaded by their misfit."""
    cells = []
    for index, run in enumerate(view.part("experiments")):
        traces = traces_of(view, index)
        well, *blanks = ((well_in(name) or (None,))[0] for name in [run.get("well", ""), *run.get("blanks", ())])
        misfit = float(np.sqrt(np.nanmean(np.concatenate([trace.residuals for trace in traces]) ** 2)))
        cells.append(Cell(run["name"], well, traces, misfit, blanks=tuple(filter(None, blanks))))
    return plate_panels(cells, "root mean square residual", view.summary.get("time_unit"))


def plate_panels(
    cells: Sequence[Cell], shaded_by: str, time_unit: str | None
) -> tuple[list[Panel], tuple[float, float]]:
    """A panel for each plate, and the size of one. Runs that are no wells are laid out in reading order."""
    plates: list[tuple[str, dict[Well, Cell]]] = []
    in_wells = all(cell.well for cell in cells)
    across = math.ceil(math.sqrt(1.5 * len(cells)))
    for position, cell in enumerate(cells):
        well = cell.well if in_wells else None
        label = cell.name.rpartition(":")[0] if well else ""
        well = well or Well(*divmod(position, across))
        if not (plate := next((each for name, each in plates if name == label and well not in each), None)):
            plates.append((label, plate := {}))
        plate[well] = cell
    shown = [well for _, plate in plates for well in plate] + [
        well for cell in cells for well in cell.blanks
    ] * in_wells
    rows, columns = (1 + max(well[axis] for well in shown) for axis in (0, 1))
    if in_wells:
        rows, columns = next((shape for shape in _PLATES if shape[0] >= rows and shape[1] >= columns), (rows, columns))
    side = min(_WIDTH / columns, _WIDEST_CELL)
    draw = partial(_draw, shape=(rows, columns), named=not in_wells, shaded_by=shaded_by, time_unit=time_unit)
    panels: list[Panel] = [partial(draw, label, plate, cells) for label, plate in plates]
    return panels, (max(side * columns, 6.0) + 1.3, _CELL_SHAPE * side * rows + 1.0)


def _draw(
    label: str,
    plate: dict[Well, Cell],
    every: Sequence[Cell],
    ax: Axes,
    *,
    shape: tuple[int, int],
    named: bool,
    shaded_by: str,
    time_unit: str | None,
) -> None:
    rows, columns = shape
    wells = list(plate) if named else [Well(row, column) for row in range(rows) for column in range(columns)]
    _shade(ax, wells, plate, every, shaded_by)
    _write_in_wells(ax, plate, named, min(8.0, 130 / columns))
    traces = [trace for cell in every for trace in cell.traces]
    scales = _draw_traces(ax, plate, traces, columns, time_unit) if traces else ""
    ax.set(xlim=(0, columns), ylim=(rows, 0), xticks=[], yticks=[])
    if not named:
        ax.set_xticks(np.arange(columns) + 0.5, [str(column + 1) for column in range(columns)])
        ax.set_yticks(np.arange(rows) + 0.5, ROWS[:rows])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    ax.set_xlabel(scales + "   ! has a finding" * any(cell.flagged for cell in plate.values()), fontsize="small")
    if label:
        ax.set_title(literal(label), loc="left", fontsize="medium")


def _write_in_wells(ax: Axes, plate: dict[Well, Cell], named: bool, size: float) -> None:
    words = {well: "blank" for cell in plate.values() if not named for well in cell.blanks}
    words |= {well: "not fitted" for well, cell in plate.items() if not cell.traces}
    for well, word in words.items():
        ax.text(well.column + 0.5, well.row + 0.5, word, fontsize=size, color=style.GREY, ha="center", va="center")
    for well, cell in plate.items():
        if corner := "! " * cell.flagged + literal(cell.name) * named:
            weight = "bold" if cell.flagged else "normal"
            ax.text(well.column + 0.07, well.row + 0.07, corner, fontsize=size, weight=weight, va="top")


def _shade(ax: Axes, wells: list[Well], plate: dict[Well, Cell], every: Sequence[Cell], shaded_by: str) -> None:
    corners = np.array([(_WALL, _WALL), (1 - _WALL, _WALL), (1 - _WALL, 1 - _WALL), (_WALL, 1 - _WALL)])
    outlines = [corners + (well.column, well.row) for well in wells]
    grounds = ["white" if well in plate else "#EEEEEE" for well in wells]
    ax.add_collection(PolyCollection(outlines, facecolors=grounds, edgecolors="#BBBBBB", linewidths=0.5))
    values = np.array([cell.value for cell in every if cell.value is not None])
    if len(set(values)) < 2:
        return
    low, high = values.min(), values.max()
    norm = (LogNorm if 0 < 30 * low < high else Normalize)(low, high)
    shaded = [(outline, cell.value) for outline, well in zip(outlines, wells, strict=True) if (cell := plate.get(well))]
    shaded = [(outline, value) for outline, value in shaded if value is not None]
    shades = PolyCollection([outline for outline, _ in shaded], cmap=_SHADES, norm=norm, linewidths=0)
    shades.set_array(np.array([value for _, value in shaded]))
    ax.add_collection(shades)
    ax.figure.colorbar(shades, ax=ax, label=literal(shaded_by), fraction=0.03, pad=0.015, aspect=30)


def _draw_traces(ax: Axes, plate: dict[Well, Cell], traces: list[Trace], columns: int, time_unit: str | None) -> str:
    """Returns what the scales are."""
    times = np.concatenate([trace.times for trace in traces])
    times = times[times < np.inf] if times.min() < np.inf else np.zeros(1)
    readings = np.concatenate([trace.observed for trace in traces])
    logarithmic = calls_for_log(times)
    first, last = (times[times > 0] if logarithmic else times).min(), times.max()
    low, high = np.nanmin(readings), np.nanmax(readings)

    def placed(well: Well, x: Floats, y: Floats) -> Floats:
        along = (
            np.log(np.maximum(x, first) / first) / np.log(last / first)
            if logarithmic
            else (x - first) / (last - first or 1)
        )
        shares = np.column_stack([along, (high - y) / (high - low or 1)])[(x >= first) & (x <= last)]
        inside = _MARGIN + (1 - 2 * _MARGIN) * shares
        return np.where((inside > 0) & (inside < 1), inside, np.nan) + (well.column, well.row)

    points = [np.empty((0, 2))]
    curves = []
    for well, trace in ((well, trace) for well, cell in plate.items() for trace in cell.traces):
        points.append(placed(well, trace.times, trace.observed)[:: 1 + len(trace.times) // _MOST_POINTS])
        curves.append(placed(well, *trace.curve))
    dots = min(3.0, 28 / columns)
    ax.plot(*np.concatenate(points).T, ".", color="#333333", markersize=1.5 * dots, markeredgewidth=0, rasterized=True)
    ax.add_collection(LineCollection(curves, colors=style.COLOURS[1], linewidths=dots / 3, zorder=3))
    names = {trace.name for trace in traces}
    against = literal(traces[0].varied or "time")
    time_unit = None if traces[0].varied else time_unit
    quantity = literal(names.pop()) if len(names) == 1 else "readings"
    return (
        f"Each shows {quantity} from {number(low, 3)} to {number(high, 3)}, against {against} from "
        f"{number(first, 3)} to {number(last, 3)} {literal(time_unit or '')}".rstrip()
        + " on a log scale" * logarithmic
        + "."
    )
