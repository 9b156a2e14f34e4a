"""Which panels show these data, and what is in each. The page only draws what it is sent."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kinsym.app.panels import Axis, Panel, colour, curves_panel, marks, span
from kinsym.app.plate_picture import plate_panel
from kinsym.app.spectra_picture import spectra_panels
from kinsym.app.traces import Curve, Run, Solution, Stage, Trace
from kinsym.base.arrays import Floats
from kinsym.base.text import counted, listed, number
from kinsym.language.formula import Name
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.report.curves import calls_for_log

_MOST_OVERLAID = 12  # runs. More get a cell each
_MOST_PANELS = 4
_MOST_POINTS = 4000  # in a panel
_MOST_CURVES = 40
_FEWEST_WELLS = 6
_FEWEST_WAVELENGTHS = 6  # that make a spectrum
_UNLIKE = 10  # a column that varies so many times less than all of them together would look flat among them


def scene_of(stage: Stage, view: dict[str, Any]) -> tuple[dict[str, Any], list[Panel]]:
    """`view` has what the user chose of: run, log and species."""
    if not stage.runs:
        return {"kind": "empty", "panels": [], "runs": [], "summary": ""}, []
    kind = _kind_of(stage.runs)
    chosen = [run for run in stage.runs if run.experiment.name == view.get("run")]
    runs = chosen or (stage.runs if kind == "table" else stage.runs[:1])
    axis = _axis_of(stage, runs, view.get("log"))
    traces = [trace for run in runs for trace in stage.traces(run)]
    has_species = stage.objective is not None and bool(stage.objective.system.mechanism.species)
    species = has_species and (not traces or view.get("species", runs[0].experiment.series is not None))
    panels = _readings_panels(stage, traces, axis, len(runs) > 1)
    is_matrix = _is_matrix(runs[0])
    if any(each.fitted for each in traces) and not is_matrix:
        panels.append(_residuals_panel(traces, axis, len(runs) > 1))
    if is_matrix:
        panels += spectra_panels(stage, runs[0], axis)
    if kind == "plate":
        panels.insert(0, plate_panel(stage, runs[0], axis))
    if species and runs[0].index is not None:
        panels.append(_species_panel(stage, runs[0], axis, len(runs) > 1))
    scene = {
        "kind": "spectra" if is_matrix else kind,
        "panels": [panel.layout | {"stamp": _stamp(panel)} for panel in panels],
        "unit": stage.unit,
        "runs": [{"name": run.experiment.name, "label": _label(run)} for run in stage.runs],
        "run": runs[0].experiment.name if len(runs) == 1 else None,
        "overlay": kind == "table",
        "log": axis.knee is not None,
        "species": species if has_species and traces else None,
        "summary": _summary(stage),
        "matched": stage.objective is not None,
    }
    return scene, panels


def _stamp(panel: Panel) -> str:
    """Where it is the same, the page need not draw the readings and the axes again."""
    return str(hash(pickle.dumps([part for name, part in panel.layout.items() if name != "curves"])))


def _kind_of(runs: Sequence[Run]) -> str:
    if any(map(_is_matrix, runs)):
        return "spectra"
    wells = sum(bool(run.experiment.placement and run.experiment.placement.well) for run in runs)
    return "plate" if wells >= _FEWEST_WELLS or len(runs) > _MOST_OVERLAID else "table"


def _is_matrix(run: Run) -> bool:
    return bool(run.experiment.spectra and len(run.experiment.spectra.wavelengths) >= _FEWEST_WAVELENGTHS)


def _axis_of(stage: Stage, runs: Sequence[Run], log: bool | None) -> Axis:
    times = np.concatenate([run.times for run in runs])
    series = runs[0].experiment.series
    label = (series.name if series else "Time") + (f" ({stage.unit})" if stage.unit else "")
    later = times[(times > 0) & (times < math.inf)]
    is_log = len(later) and (calls_for_log(times, series is not None) if log is None else log)
    knee = 10.0 ** math.floor(math.log10(np.sort(later)[min(2, len(later) // 8)])) if is_log else None
    return Axis(label, span([times], 0.0), knee)


def _readings_panels(stage: Stage, traces: list[Trace], axis: Axis, by_run: bool) -> list[Panel]:
    groups: dict[str, list[Trace]] = {}
    for trace in traces:
        groups.setdefault(trace.name, []).append(trace)
    if not (1 < len(groups) <= _MOST_PANELS and (by_run or _are_unlike(traces))) or _is_matrix(traces[0].run):
        groups = {"": traces} if traces else {}
    return [_readings_panel(stage, each, traces, axis, by_run, count) for count, each in enumerate(groups.values())]


def _are_unlike(traces: list[Trace]) -> bool:
    spans = [np.ptp(span([trace.kept.y], 0.0)) for trace in traces if trace.signal]
    whole = np.ptp(span([trace.kept.y for trace in traces], 0.0))
    return len({trace.unit for trace in traces}) > 1 or (bool(spans) and whole > _UNLIKE * min(spans))


def _readings_panel(
    stage: Stage, traces: list[Trace], everything: list[Trace], axis: Axis, by_run: bool, count: int
) -> Panel:
    colour_of = _colouring(everything, by_run)
    step = _step(traces)
    curves = []
    for trace in traces if len(traces) <= _MOST_CURVES else ():
        if trace.fitted:
            own = stage.smooth(trace.run, trace.signal) if trace.signal else [through_readings(trace, step)]
            curves += [(colour_of(trace), each) for each in own]
    names = list(dict.fromkeys(trace.name for trace in traces))
    units = {trace.unit for trace in traces}
    title = names[0] if len(names) == 1 else "Traces" if _is_matrix(traces[0].run) else "Readings"
    title += f" in {traces[0].run.experiment.name}" * (len(stage.runs) > 1 and not by_run)
    legend = {_label(trace.run) if by_run else trace.name: colour_of(trace) for trace in traces}
    panel = curves_panel(f"readings{count}", title, axis, curves, legend if len(legend) > 1 and not count else {})
    panel.layout["points"] = [each for trace in traces for each in marks(trace, colour_of(trace), step, by_run)]
    panel.layout["y"] = span([trace.kept.y for trace in traces if len(trace.kept.y)] or [traces[0].left_out.y])
    panel.layout["window"] = "time_window"
    species = stage.objective.system.mechanism.species if stage.objective else ()
    what = "Concentration" if all(trace.signal in species for trace in traces) else "Signal"
    panel.layout["signal"] = what + (f" ({traces[0].unit})" if len(units) == 1 and traces[0].unit else "")
    panel.layout["note"] = f"one reading in {step} is drawn" if step > 1 else ""
    return panel


def _residuals_panel(traces: list[Trace], axis: Axis, by_run: bool) -> Panel:
    colour_of = _colouring(traces, by_run)
    step = _step(traces)
    fitted = [trace for trace in traces if trace.fitted]
    panel = curves_panel("residuals", "Residuals", axis, [(colour_of(each), _residuals(each, step)) for each in fitted])
    # A click on a residual leaves out its reading.
    panel.layout["stands_for"] = [marks(trace, colour_of(trace), step, by_run)[0] for trace in fitted]
    panel.layout.update(window="time_window", signal="Data − fit")
    return panel


def _species_panel(stage: Stage, run: Run, axis: Axis, one_of_several: bool) -> Panel:
    assert stage.objective
    mechanism = stage.objective.system.mechanism
    series = run.experiment.series
    titrants = [name for name in mechanism.species if series and _is_titrant(mechanism, name, series.name)]
    titrants *= len(titrants) < len(mechanism.species)  # their excess would flatten the others
    names = [name for name in mechanism.species if name not in titrants][:_MOST_CURVES]
    legend = {name: colour(count) for count, name in enumerate(names)}
    curves = [(legend[name], each) for name in names for each in stage.smooth(run, name)]
    title = f"Concentrations in {run.experiment.name}" if one_of_several else "Concentrations"
    panel = curves_panel("species", title, axis, curves, legend)
    panel.layout["note"] = f"without {listed(titrants)}" if titrants else ""
    panel.layout["signal"] = "Concentration" + (f" ({unit})" if (unit := stage.study.concentration_unit) else "")
    return panel


def _is_titrant(mechanism: Mechanism, species: str, varied: str) -> bool:
    """As against a host, which an addition only dilutes."""
    if initial_name(species) not in mechanism.quantities:
        return False
    initial = Name(initial_name(species))
    if varied not in names_behind(mechanism, [initial]):
        return False
    return initial.name == varied or value_of(initial, mechanism.quantities, {varied: 0.0}) == 0


def through_readings(trace: Trace, step: int) -> Curve:
    order = np.argsort(trace.kept.x, kind="stable")[::step]
    return Curve(trace.kept.x[order], lambda solution: _fitted(trace, solution)[order])


def _residuals(trace: Trace, step: int) -> Curve:
    return Curve(trace.kept.x[::step], lambda solution: (trace.kept.y - _fitted(trace, solution))[::step])


def _fitted(trace: Trace, solution: Solution) -> Floats:
    assert trace.fitted
    return trace.fitted(solution)


def _step(traces: list[Trace]) -> int:
    return math.ceil(sum(len(trace.kept.x) + len(trace.left_out.x) for trace in traces) / _MOST_POINTS) or 1


def _colouring(traces: list[Trace], by_run: bool) -> Callable[[Trace], str]:
    def key(trace: Trace) -> str:
        return trace.run.experiment.name if by_run else trace.name

    keys = list(dict.fromkeys(map(key, traces)))
    return lambda trace: colour(keys.index(key(trace)))


def _label(run: Run) -> str:
    conditions = [f"{name} = {number(value, 4)}" for name, value in run.experiment.conditions.items()]
    name = run.experiment.name
    return f"{name}: {', '.join(conditions)}" if 0 < len(conditions) <= 2 and "=" not in name else name


def _summary(stage: Stage) -> str:
    experiments = [run.experiment for run in stage.runs]
    first = experiments[0]
    if not (first.table or first.spectra):
        return ""
    names = list(dict.fromkeys(name for each in experiments if each.table for name in each.table.names))
    names += [counted(len(first.spectra.wavelengths), "wavelength")] if first.spectra else []
    rows = f"values of {first.series.name}" if first.series else "times"
    counts = sorted({len(each.times) for each in experiments})
    extent = f"{counts[0]}{f' to {counts[-1]}' * (len(counts) > 1)} {rows}"
    what = "well" if first.placement and first.placement.well else "run"
    return " · ".join([counted(len(experiments), what), extent, listed(names, 5)])
