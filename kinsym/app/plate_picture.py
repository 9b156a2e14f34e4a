"""A plate drawn as a plate, with every well on the same scales. Other runs, if many, fill such a grid in order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kinsym.app.panels import GREY, Axis, Panel, colour, span
from kinsym.app.traces import Run, Solution, Stage, Trace
from kinsym.base.arrays import Floats
from kinsym.data.wells import ROWS, Well

_MARGIN = 0.12  # of a cell
_MOST_POINTS = 6000  # on the whole plate
_FULL_SHADE = 0.15  # the misfit that has it, as a share of the readings' range


def plate_panel(stage: Stage, chosen: Run, axis: Axis) -> Panel:
    wells, is_plate = _wells(stage.runs)
    traces = [(well, trace) for well, run in zip(wells, stage.runs, strict=True) for trace in stage.traces(run)]
    names = list(dict.fromkeys(trace.name for _, trace in traces))
    across = span([axis.places(run.times) for run in stage.runs], 0.0)
    low, high = span([trace.kept.y for _, trace in traces], 0.0)
    most = max(_MOST_POINTS // len(traces), 8)

    def x_in(well: Well, x: Floats) -> Floats:
        return well.column + _MARGIN + (1 - 2 * _MARGIN) * (axis.places(x) - across[0]) / (across[1] - across[0])

    def y_in(well: Well, y: Floats) -> Floats:
        return -well.row - 1 + np.clip(_MARGIN + (1 - 2 * _MARGIN) * (y - low) / (high - low), 0.04, 0.96)

    lines = []
    fitted = []
    for well, trace in traces:
        readings = trace.kept if len(trace.kept.x) else trace.left_out
        order = np.argsort(readings.x, kind="stable")[:: math.ceil(len(readings.x) / most) or 1]
        shade = colour(names.index(trace.name)) if len(trace.kept.x) else GREY
        lines.append({"colour": shade, "x": x_in(well, readings.x[order]), "y": y_in(well, readings.y[order])})
        if trace.fitted and len(trace.kept.x):
            fitted.append((well, trace, order))

    def live(solution: Solution) -> dict[str, Any]:
        misfits = dict.fromkeys(wells, 0.0)
        ys = []
        for well, trace, order in fitted:
            values = _values(trace, solution)
            ys.append(y_in(well, values[order]))
            misfits[well] = max(misfits[well], math.sqrt(np.mean((trace.kept.y - values) ** 2)))
        return {"ys": ys, "shades": np.minimum(np.array(list(misfits.values())) / (_FULL_SHADE * (high - low)), 1)}

    blanks = {
        well for run in stage.runs if is_plate and run.experiment.placement for well in run.experiment.placement.blanks
    }
    rows = max(well.row for well in (*wells, *blanks)) + 1
    columns = max(well.column for well in (*wells, *blanks)) + 1
    layout = {
        "id": "plate",
        "title": "Plate" if is_plate else "Runs",
        "note": "shaded by misfit" * bool(fitted) + "; grey wells are blanks" * bool(blanks),
        "x": Axis("", [0, columns])._asdict(),
        "y": [-rows, 0],
        "grid": {"rows": ROWS[:rows] if is_plate else [], "columns": columns if is_plate else 0},
        "cells": [
            {"name": run.experiment.name, "chosen": run is chosen, **well._asdict()}
            for well, run in zip(wells, stage.runs, strict=True)
        ],
        "blanks": [well._asdict() for well in blanks],
        "lines": lines,
        "curves": [{"colour": "#1B2430", "x": x_in(well, trace.kept.x[order])} for well, trace, order in fitted],
    }
    return Panel(layout, live if fitted else None)


def _values(trace: Trace, solution: Solution) -> Floats:
    assert trace.fitted
    return trace.fitted(solution)


def _wells(runs: list[Run]) -> tuple[list[Well], bool]:
    """Each run's place, and whether those are true wells."""
    wells = [run.experiment.placement.well for run in runs if run.experiment.placement]
    if len(set(filter(None, wells))) == len(runs):
        return list(filter(None, wells)), True
    columns = math.ceil(math.sqrt(1.5 * len(runs)))
    return [Well(*divmod(count, columns)) for count in range(len(runs))], False
