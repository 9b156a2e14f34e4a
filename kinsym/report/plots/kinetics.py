"""The data with their fitted curves and residuals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from kinsym.base.arrays import Floats
from kinsym.base.text import number
from kinsym.report.plots import style
from kinsym.report.plots.abscissa import Abscissa, Categories, varied_in
from kinsym.report.plots.style import Panel, literal
from kinsym.report.plots.traces import Trace, traces_of
from kinsym.report.record import Record, floats
from kinsym.report.view import View

_MOST_IN_PANEL = 10
_MOST_PARTS = 6  # columns; and panels for one experiment, past which it gets one crowded one
_BEYOND_LIMIT = {-1: r"$\downarrow$", 1: r"$\uparrow$"}
_MANY_POINTS = 250
_MOST_NAMED_EXPERIMENTS = 12
_FEWEST_LEVELS = 3  # a condition with more colours the runs, however many replicates each has
_SMALL_CHANGE = 0.25  # of the span of a series' columns: one that changes less would look flat
_COUNTED_DECADES = 6  # at most, beneath the peak of a decay


def panel_for_each_experiment(
    view: View, indices: Sequence[int], wavelengths: Sequence[float] | None = None
) -> Iterator[Panel]:
    """Named columns and wavelengths are measured in different things, so they do not share a panel."""
    for index in indices:
        traces = traces_of(view, index, wavelengths)
        if traces and traces[0].level:
            for name in list(dict.fromkeys(trace.name for trace in traces))[:_MOST_PARTS]:
                yield partial(_draw_levels, view, [trace for trace in traces if trace.name == name])
            continue
        if len(traces) > _MOST_IN_PANEL and _is_one_moment(view, traces):
            yield partial(_draw_by_category, view, traces)
            continue
        for spectral in (False, True):
            names = list(dict.fromkeys(trace.name for trace in traces if trace.spectral == spectral))
            count = math.ceil(len(names) / _MOST_IN_PANEL)
            for part in np.array_split(names, count) if 0 < count <= _MOST_PARTS else [names] * bool(names):
                chosen = [trace for trace in traces if trace.spectral == spectral and trace.name in part]
                yield partial(_draw_experiment, view, chosen, names if spectral else view.measured)


def panel_for_each_column(view: View, most: int) -> list[Panel]:
    """All experiments that have one axis together. Those with spectra show the wavelength that changes most."""
    groups: dict[tuple[str | None, str | None], list[Trace]] = {}
    runs = [traces_of(view, index) for index in range(len(view.experiments))]
    changes: dict[str, float] = defaultdict(float)
    for trace in (trace for traces in runs for trace in traces if trace.spectral):
        changes[trace.name] += np.ptp(np.nan_to_num(trace.curve[1]))
    for run, traces in zip(view.experiments, runs, strict=True):
        largest = max((each.name for each in traces if each.spectral), key=changes.__getitem__, default=None)
        for trace in (each for each in traces if not each.spectral or each.name == largest):
            groups.setdefault((None if trace.spectral else trace.name, varied_in(run)), []).append(trace)
    readings = {key: sum(np.isfinite(each.observed).sum() for each in traces) for key, traces in groups.items()}
    fullest = sorted(groups, key=lambda key: -readings[key])[:most]
    return [partial(draw_together, view, traces) for key, traces in groups.items() if key in fullest]


def _draw_experiment(view: View, traces: list[Trace], order: list[str], ax: Axes) -> None:
    offsets = _offsets(view, traces)
    traces = [each.less(offsets[each.name]) for each in traces] if offsets else traces
    peaks: dict[str, float] = {}
    for trace in traces:
        peaks[trace.name] = max(peaks.get(trace.name, 0.0), style.peak_of(trace.observed))
    # Only a legend can tell of a magnification.
    alike = traces[0].spectral or len(peaks) > style.MOST_IN_LEGEND or offsets or _is_logarithmic(view, traces)
    powers = dict.fromkeys(peaks, 0) if alike else style.magnifications(peaks)
    order = order if len(order) <= style.MOST_IN_LEGEND else list(peaks)
    looks = {name: _look(order.index(name)) for name in peaks}
    factors = [10.0 ** powers[each.name] for each in traces]
    abscissa = Abscissa(view, [traces[0].experiment])
    _draw(view, abscissa, traces, [looks[each.name] for each in traces], factors, ax)
    labels = [style.magnified(name, power) for name, power in powers.items()]
    if offsets:
        labels = [f"{literal(name)} {'+' if at < 0 else '−'} {number(abs(at), 4)}" for name, at in offsets.items()]
        ax.set_ylabel(style.with_unit("change", _unit_of(traces)))
    handles = [Line2D([], [], markersize=4, **look) for look in looks.values()]
    if pulse := _draw_response(view, abscissa, traces, ax):
        handles.append(pulse)
        labels.append("response")
    _entitle(view, traces[0].experiment, ax)
    if len(labels) > 1:
        style.add_legend(ax, handles, labels)


def _entitle(view: View, index: int, ax: Axes) -> None:
    if len(view.experiments) > 1:
        ax.set_title(literal(view.experiments[index]["name"]), loc="left", fontsize="medium")


def _offsets(view: View, traces: list[Trace]) -> dict[str, float]:
    """Where a series' columns lie far apart, as chemical shifts do: the start of each one's curve."""
    if traces[0].spectral or not varied_in(view.experiments[traces[0].experiment]) or _is_logarithmic(view, traces):
        return {}
    curves = {each.name: each.curve[1][np.isfinite(each.curve[1])] for each in traces}
    if not 1 < len(curves) <= style.MOST_IN_LEGEND or not all(map(len, curves.values())):
        return {}
    span = np.ptp(np.concatenate(list(curves.values())))
    is_flat = min(np.ptp(curve) for curve in curves.values()) < _SMALL_CHANGE * span
    is_raised = sum(np.ptp(curve) < np.abs(curve).min() for curve in curves.values()) > len(curves) / 2
    is_shift = is_flat and is_raised and len({each.unit for each in traces}) == 1
    return {name: float(number(curve[0], 4)) for name, curve in curves.items()} if is_shift else {}


def _draw_response(view: View, abscissa: Abscissa, traces: list[Trace], ax: Axes) -> Line2D | None:
    """A measured one, as it was shifted, and as high as the data."""
    run = view.experiments[traces[0].experiment]
    response = run.get("response") or {}
    if not (log := (run.get("logged") or {}).get(response.get("column"))):
        return None
    readings = np.concatenate([trace.observed for trace in traces])
    pulse = floats(log["values"])
    pulse *= readings[np.nanargmax(np.abs(readings))] / pulse[np.abs(pulse).argmax()]
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    times = floats(log["times"]) + (response.get("shift") or 0.0)
    line = abscissa.line(ax, traces[0].experiment, times, pulse, color="#AAAAAA", linewidth=0.7, zorder=1)
    ax.set(**limits)
    return Line2D([], [], color=line.get_color(), linewidth=0.7)


def _draw_levels(view: View, traces: list[Trace], ax: Axes) -> None:
    """One column of a series, with a curve for each level of whatever else it varies."""
    levels = list(dict.fromkeys(trace.level for trace in traces))
    looks = {level: _look(position) for position, level in enumerate(levels)}
    if len(levels) > len(style.COLOURS):
        looks = {level: {"color": style.RAMP(k / (len(levels) - 1)), "marker": "o"} for k, level in enumerate(levels)}
    abscissa = Abscissa(view, [traces[0].experiment])
    _draw(view, abscissa, traces, [looks[each.level] for each in traces], [1.0] * len(traces), ax)
    _entitle(view, traces[0].experiment, ax)
    style.add_legend(ax, [Line2D([], [], markersize=4, **look) for look in looks.values()], list(map(literal, levels)))


def _is_one_moment(view: View, traces: list[Trace]) -> bool:
    """Whether all were read at one time, so that there is no course to draw."""
    times = np.concatenate([trace.times[np.isfinite(trace.observed)] for trace in traces])
    return len(np.unique(times)) == 1 and not varied_in(view.experiments[traces[0].experiment])


def _draw_by_category(view: View, traces: list[Trace], ax: Axes) -> None:
    """Against the columns of one experiment, or else against the experiments."""
    alone = len({trace.experiment for trace in traces}) == 1
    keys = [each.name if alone else view.experiments[each.experiment]["name"] for each in traces]
    names = list(dict.fromkeys(keys))
    moment = next(each for trace in traces for each in trace.times[np.isfinite(trace.observed)])
    traces = [each.at_one_place(moment, names.index(key)) for each, key in zip(traces, keys, strict=True)]
    columns = list(dict.fromkeys("" if alone else trace.name for trace in traces))
    looks = [_look(0 if alone else columns.index(trace.name)) for trace in traces]
    when = "the steady state" if moment == np.inf else f"t = {number(moment)} {view.summary.get('time_unit') or ''}"
    axis = Categories(view, [each.experiment for each in traces], names, f"read at {literal(when.strip())}")
    _draw(view, axis, traces, looks, [1.0] * len(traces), ax)
    if len(columns) > 1:
        style.add_legend(ax, [Line2D([], [], **_look(k)) for k in range(len(columns))], list(map(literal, columns)))


def draw_together(view: View, traces: list[Trace], ax: Axes) -> None:
    """The colour tells the experiment, and the marker the column."""
    shown = list(dict.fromkeys(trace.experiment for trace in traces))
    if len(shown) == 1 and traces[0].level and len({trace.name for trace in traces}) == 1:
        return _draw_levels(view, traces, ax)
    if len(shown) > 1 and _is_one_moment(view, traces):
        return _draw_by_category(view, traces, ax)
    runs = [view.experiments[index] for index in shown]
    names = list(dict.fromkeys(trace.name for trace in traces))
    label, places, norm = _ordering(runs)
    palette = style.RAMP(norm(places)) if len(runs) > len(style.COLOURS) else style.COLOURS
    in_order = range(len(view.experiments)) if len(view.experiments) <= len(style.COLOURS) else shown
    colours = dict(zip(in_order, palette, strict=False))
    markers = dict(zip(names, style.MARKERS * len(names), strict=False))
    looks = [{"color": colours[each.experiment], "marker": markers[each.name]} for each in traces]
    _draw(view, Abscissa(view, shown), traces, looks, [1.0] * len(traces), ax)
    keys = [(Line2D([], [], color=style.GREY, marker=markers[name], linestyle=""), name) for name in names]
    keys = keys if len(keys) > 1 else []
    if len(runs) <= _MOST_NAMED_EXPERIMENTS:
        keys = [*((Line2D([], [], color=colours[k]), view.experiments[k]["name"]) for k in shown), *keys]
        return style.add_legend(ax, [handle for handle, _ in keys], [literal(name) for _, name in keys])
    ax.figure.colorbar(ScalarMappable(norm, style.RAMP), cax=ax.inset_axes((1.02, 0, 0.035, 1)), label=label)
    if 0 < len(keys) <= 8:
        ax.legend([handle for handle, _ in keys], [literal(name) for _, name in keys], fontsize="small", loc="best")
    return None


def _ordering(runs: list[Record]) -> tuple[str, Floats, Normalize]:
    """The condition that best tells the experiments apart, or else their numbers."""
    shared = [name for name in runs[0]["conditions"] if all(name in run["conditions"] for run in runs)]
    values = {literal(name): floats([run["conditions"][name] for run in runs]) for name in shared}
    values = {
        name: each for name, each in values.items() if len(set(each)) > min(max(1, len(runs) / 4), _FEWEST_LEVELS)
    }
    values = values or {"experiment": floats(range(1, len(runs) + 1))}
    label = max(values, key=lambda name: len(set(values[name])))
    low, high = values[label].min(), values[label].max()
    return label, values[label], (LogNorm if 0 < 100 * low < high and label != "experiment" else Normalize)(low, high)


def _look(position: int) -> dict[str, Any]:
    return style.line_style(position) | {"marker": style.MARKERS[position % len(style.MARKERS)]}


def _unit_of(traces: list[Trace]) -> str | None:
    units = {trace.unit for trace in traces}
    return units.pop() if len(units) == 1 else None


def _has_noise(view: View, traces: list[Trace], *models: str) -> bool:
    groups = [group for group in view.summary.get("noise") or [] if group["model"] in models]
    columns = {name for group in groups for name in group["columns"]}
    return all(("spectra" if trace.spectral else trace.name) in columns for trace in traces)


def _is_logarithmic(view: View, traces: list[Trace]) -> bool:
    """Whether their noise is, so that a residual is a ratio."""
    return _has_noise(view, traces, "lognormal", "loglaplace")


def _is_counted_decay(view: View, traces: list[Trace]) -> bool:
    responses = [view.experiments[trace.experiment].get("response") or {} for trace in traces]
    measured = all(each.get("column") for each in responses)
    readings = np.concatenate([trace.observed for trace in traces])
    positive = np.nanmin(readings) >= 0 < np.nanmax(readings)
    return bool(positive and (measured or (all(responses) and _has_noise(view, traces, "poisson"))))


def _draw(
    view: View, abscissa: Abscissa, traces: list[Trace], looks: list[dict[str, Any]], factors: list[float], ax: Axes
) -> None:
    beneath = style.add_beneath(ax)
    abscissa.scale(ax)
    ratios = _is_logarithmic(view, traces)
    weighted = not ratios and all(trace.sigma is not None for trace in traces)
    count = sum(len(trace.times) for trace in traces)
    width = 1.2 if len(traces) < 12 else 0.7
    dots: dict[str, Any] = {"markersize": 4.0, "markerfacecolor": "none", "markeredgewidth": 0.9}
    if count > _MANY_POINTS:
        dots = {"markersize": 2.6, "markeredgewidth": 0.0, "alpha": 0.6 if count < 3000 else 0.3, "rasterized": True}
    for trace, look, factor in zip(traces, looks, factors, strict=True):
        points: dict[str, Any] = look | dots | {"linestyle": ""}
        places = abscissa.placed(trace.experiment, trace.times)
        within = np.where(trace.censored == 0, 1.0, np.nan)
        ax.plot(places, factor * trace.observed * within, label=literal(trace.name), **points)
        for side, arrow in _BEYOND_LIMIT.items():
            if (beyond := trace.censored == side).any():
                arrows: dict[str, Any] = points | {"marker": arrow, "markersize": 7}
                ax.plot(places[beyond], factor * trace.observed[beyond], **arrows)
        line = look | {"linewidth": width, "zorder": 3, "markevery": []}
        if len(traces) == 1 and count > _MANY_POINTS and view.experiments[trace.experiment].get("response"):
            line["color"] = style.COLOURS[1]  # it would be lost among its points
        abscissa.line(ax, trace.experiment, trace.curve[0], factor * trace.curve[1], **line)
        residuals = trace.residuals / trace.sigma if weighted and trace.sigma is not None else factor * trace.residuals
        residuals = trace.log_ratios if ratios else residuals
        beneath.plot(places, residuals * within, **points)[0].set_markersize(min(dots["markersize"], 3.0))
    beneath.axhline(0, color=style.GREY, linewidth=0.7)
    reach = max(map(abs, beneath.get_ylim()))
    beneath.set_ylim(-1.1 * reach, 1.1 * reach)
    if ratios or _is_counted_decay(view, traces):
        _scale_logarithmically(ax, traces, ratios)
    abscissa.mark(ax)
    abscissa.mark(beneath, named=False)
    style.dress(ax, y=style.with_unit(_quantity_of(traces), _unit_of(traces)))
    abscissa.dress(beneath, "ln(data/fit)" if ratios else "resid./σ" if weighted else "residual")
    if reach < 1e-3:  # a common factor would be written over the axes above
        beneath.yaxis.set_major_formatter("{x:.2g}")


def _quantity_of(traces: list[Trace]) -> str:
    name = literal(traces[0].name)
    if len({trace.name for trace in traces}) > 1:
        return "signal" if traces[0].spectral else "measured"
    return f"signal at {name}" if traces[0].spectral and name != "absorbance" else name


def _scale_logarithmically(ax: Axes, traces: list[Trace], ratios: bool) -> None:
    """A curve may start from zero, so the data set the limits. Ratios within one decade need no such axis."""
    values = np.concatenate([each for trace in traces for each in (trace.observed, trace.fitted)[: 1 + ratios]])
    values = values[values > 0]
    if len(values) and values.max() > 10 * values.min():
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(values.min(), 0.0 if ratios else values.max() / 10**_COUNTED_DECADES) / 1.6, 1.6 * values.max())


def draw_agreement(view: View, ax: Axes) -> None:
    """Every named reading against its fitted value."""
    traces = [each for index in view.chosen(None) for each in traces_of(view, index, dense=False) if not each.spectral]
    names = view.measured
    for position, name in enumerate(names):
        own = [trace for trace in traces if trace.name == name]
        fitted = np.concatenate([trace.fitted for trace in own])
        observed = np.concatenate([np.where(trace.censored == 0, trace.observed, np.nan) for trace in own])
        look: dict[str, Any] = _look(position) | {"linestyle": "", "markerfacecolor": "none", "markeredgewidth": 0.7}
        ax.plot(fitted, observed, markersize=3.5, label=literal(name), rasterized=len(fitted) > _MANY_POINTS, **look)
    values = np.concatenate([each for trace in traces for each in (trace.observed, trace.fitted)])
    values = values[np.isfinite(values)]
    if values.min() > 0 and values.max() > 100 * values.min():
        ax.set(xscale="log", yscale="log")
    style.add_legend(ax, *ax.get_legend_handles_labels())
    ends = values.min(), values.max()
    ax.plot(ends, ends, color=style.GREY, linewidth=0.7, zorder=0)
    style.dress(ax, "fitted", "measured", "All readings")
