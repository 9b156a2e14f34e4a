"""Spectra as they were measured, the pure spectra that explain them best, and a map of the residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from kinsym.app.panels import GREY, Axis, Panel, colour, curves_panel, span
from kinsym.app.traces import Curve, Run, Solution, Stage
from kinsym.base.arrays import Floats, Integers
from kinsym.base.text import number
from kinsym.data.experiment import Spectra
from kinsym.objective.objective import Objective

PER_AMOUNT = "Signal / concentration"
_MOST_SPECTRA = 16
_MOST_WAVELENGTHS = 500
_MAP = (80, 120)  # cells, by wavelength and by time
_SHADES = 31  # on either side of white. The page has their colours
_MISSING = 2 * _SHADES + 1
_EARLY_TO_LATE = np.array([[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [220, 200, 30]])


def spectra_panels(stage: Stage, run: Run, time: Axis) -> list[Panel]:
    whole = run.experiment.spectra
    assert whole
    fitted = stage.fitted_part(run)
    kept = fitted.spectra if fitted else None
    label = f"Wavelength ({whole.unit})" if whole.unit else "Wavelength"
    panels = [_measured(run, whole, kept or whole, Axis(label, span([whole.wavelengths], 0.0)), time)]
    if stage.objective and kept and run.index is not None:
        axis = Axis(label, span([kept.wavelengths], 0.0))
        panels += [_pure(stage.objective, run.index, axis), _residual_map(run, run.index, kept, axis, time)]
    return panels


def _measured(run: Run, whole: Spectra, kept: Spectra, axis: Axis, time: Axis) -> Panel:
    """Drawn closer together at first, when most happens, unless they were measured so."""
    order = np.argsort(run.times, kind="stable")
    shares = np.linspace(0, 1, _MOST_SPECTRA) ** (1 if time.knee else 2)
    rows = order[np.unique((shares * (len(order) - 1)).round().astype(int))]
    columns = _thinned(len(whole.wavelengths))
    shades = [_shade(share) for share in np.linspace(0, 1, len(rows))]
    ends = {f"{time.label.split(' (')[0]} {number(run.times[rows[k]], 4)}": shades[k] for k in (0, -1)}
    panel = curves_panel("spectra", "Spectra", axis, [], ends)
    is_kept = np.isin(run.times[rows], run.kept_times) | (run.index is None)
    panel.layout["lines"] = [
        {"colour": shade if used else GREY, "x": whole.wavelengths[columns], "y": whole.values[row, columns]}
        for row, shade, used in zip(rows, shades, is_kept, strict=True)
    ]
    panel.layout.update(y=span([np.fmin.reduce(kept.values), np.fmax.reduce(kept.values)]), window="wavelengths")
    panel.layout["signal"] = "Signal"
    return panel


def _pure(objective: Objective, index: int, axis: Axis) -> Panel:
    mixtures = enumerate(objective.mixtures)
    k, mixture = next((k, each) for k, each in mixtures if any(part.experiment == index for part in each.parts))
    columns = _thinned(len(mixture.wavelengths))
    legend = {name: colour(count) for count, name in enumerate(mixture.reported)}
    curves = [(shade, Curve(mixture.wavelengths[columns], np.asarray)) for shade in legend.values()]  # type: ignore[arg-type]

    def live(solution: Solution) -> dict[str, Any]:
        spectra = objective.project(solution.values)[1][k].spectra * mixture.sigma
        return {"ys": [spectra[row, columns] for row in mixture.reported.values()]}

    return Panel(curves_panel("pure", "Pure spectra", axis, curves, legend).layout | {"signal": PER_AMOUNT}, live)


def _residual_map(run: Run, index: int, kept: Spectra, axis: Axis, time: Axis) -> Panel:
    """On an even grid, each of whose cells shows the nearest reading."""
    limits = span([run.kept_times], 0.0)
    first, last = time.places(limits)
    rows = _nearest(time.places(run.kept_times), np.linspace(first, last, _MAP[1]))
    columns = _nearest(kept.wavelengths, np.linspace(axis.limits[0], axis.limits[1], _MAP[0]))
    cells = np.ix_(rows, columns)
    observed = kept.values[cells]

    def live(solution: Solution) -> dict[str, Any]:
        fitted = solution.predictions[index].spectra
        assert fitted is not None
        residuals = (observed - fitted[cells]).T
        sizes = np.abs(residuals[np.isfinite(residuals)])
        reach = float(np.quantile(sizes, 0.99)) if len(sizes) else 0.0
        shades = np.rint(_SHADES * (1 + np.clip(residuals / (reach or 1.0), -1, 1)))
        return {"image": np.nan_to_num(shades, nan=_MISSING).astype(np.uint8), "note": f"to ± {number(reach, 2)}"}

    panel = curves_panel("map", "Residuals", time, [], {"above": "#C84614", "below": "#2166AC"})
    panel.layout.update(y=axis.limits, signal=axis.label, image={"shape": _MAP, "limits": limits}, window="time_window")
    return panel._replace(live=live)


def _nearest(positions: Floats, wanted: Floats) -> Integers:
    order = np.argsort(positions, kind="stable")
    return order[np.searchsorted((positions[order][1:] + positions[order][:-1]) / 2, wanted)]


def _thinned(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_WAVELENGTHS))


def _shade(share: float) -> str:
    stops = np.linspace(0, 1, len(_EARLY_TO_LATE))
    return "#" + "".join(f"{round(np.interp(share, stops, channel)):02x}" for channel in _EARLY_TO_LATE.T)
