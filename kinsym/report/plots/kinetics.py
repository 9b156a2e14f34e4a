"""Against time: the data with their fitted curves and residuals, and the concentrations with their bands."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from kinsym.assess.spectral_curves import dense_spectra
from kinsym.base.arrays import Floats
from kinsym.report.curves import dense_bands
from kinsym.report.plots import style
from kinsym.report.plots.style import Panel, literal
from kinsym.report.record import Record, floats
from kinsym.report.units import concentration_unit
from kinsym.report.view import NotAvailable, View

_MOST_SPECIES = 14
_MOST_IN_PANEL = 10
_MOST_PARTS = 6  # columns; and panels for one experiment, past which it gets one crowded one
_BEYOND_LIMIT = {-1: r"$\downarrow$", 1: r"$\uparrow$"}
_MANY_POINTS = 250
_MOST_NAMED_EXPERIMENTS = 12
_FEWEST_LEVELS = 3  # a condition with more colours the runs, however many replicates each has


class Trace(NamedTuple):
    """One measured column of one experiment."""

    experiment: int
    name: str
    unit: str | None
    spectral: bool
    times: Floats
    observed: Floats
    residuals: Floats
    sigma: Floats | None
    curve: tuple[Floats, Floats]
    censored: Floats


def traces_of(view: View, index: int) -> list[Trace]:
    run = view.experiments[index]
    times = floats(run["times"])
    spectral = (run.get("spectra") or {}).get("traces", [])
    columns = [*run["columns"], *spectral]
    # Without the fit, or for a formula that has no band, the curve joins the fitted values.
    curves = [(np.sort(times), floats(column["fitted"])[np.argsort(times)]) for column in columns]
    if view.has_fit:
        dense, bands = dense_bands(view.fit("curves"), index)
        for k, column in enumerate(run["columns"]):
            curves[k] = (dense, bands[column["name"]].values) if column["name"] in bands else curves[k]
        if spectral:
            mixed = dense_spectra(view.fit("curves"), index, dense, [column["index"] for column in spectral])
            curves[len(run["columns"]) :] = [(dense, each) for each in mixed.T]
    return [
        Trace(
            *(index, column["name"], column.get("unit"), k >= len(run["columns"]), times),
            *(floats(column["observed"]), floats(column["residuals"])),
            *(None if column.get("sigma") is None else floats(column["sigma"]), curves[k]),
            floats(column.get("censored") or 0 * times),
        )
        for k, column in enumerate(columns)
    ]


def panel_for_each_experiment(view: View, indices: Sequence[int]) -> Iterator[Panel]:
    """Named columns and wavelengths are measured in different things, so they do not share a panel."""
    for index in indices:
        traces = traces_of(view, index)
        for spectral in (False, True):
            names = list(dict.fromkeys(trace.name for trace in traces if trace.spectral == spectral))
            count = math.ceil(len(names) / _MOST_IN_PANEL)
            for part in np.array_split(names, count) if 0 < count <= _MOST_PARTS else [names] * bool(names):
                chosen = [trace for trace in traces if trace.spectral == spectral and trace.name in part]
                yield partial(_draw_experiment, view, chosen, names if spectral else view.measured)


def panel_for_each_column(view: View, most: int) -> list[Panel]:
    """All experiments together. Those with spectra show the wavelength that changes most."""
    groups: dict[str | None, list[Trace]] = {}
    runs = [traces_of(view, index) for index in range(len(view.experiments))]
    changes: dict[str, float] = defaultdict(float)
    for trace in (trace for traces in runs for trace in traces if trace.spectral):
        changes[trace.name] += np.ptp(np.nan_to_num(trace.curve[1]))
    for traces in runs:
        spectral = sorted((each for each in traces if each.spectral), key=lambda each: changes[each.name])
        for trace in [*(each for each in traces if not each.spectral), *spectral[-1:]]:
            groups.setdefault(None if trace.spectral else trace.name, []).append(trace)
    return [partial(draw_together, view, traces) for traces in list(groups.values())[:most]]


def _draw_experiment(view: View, traces: list[Trace], order: list[str], ax: Axes) -> None:
    peaks: dict[str, float] = {}
    for trace in traces:
        peaks[trace.name] = max(peaks.get(trace.name, 0.0), style.peak_of(trace.observed))
    alike = traces[0].spectral or len(peaks) > style.MOST_IN_LEGEND  # only a legend can tell of a magnification
    powers = dict.fromkeys(peaks, 0) if alike else style.magnifications(peaks)
    looks = {name: _look(order.index(name)) for name in peaks}
    _draw(view, traces, [looks[each.name] for each in traces], [10.0 ** powers[each.name] for each in traces], ax)
    if len(view.experiments) > 1:
        ax.set_title(literal(view.experiments[traces[0].experiment]["name"]), loc="left", fontsize="medium")
    if len(peaks) > 1:
        labels = [style.magnified(name, power) for name, power in powers.items()]
        style.add_legend(ax, [Line2D([], [], markersize=4, **look) for look in looks.values()], labels)


def draw_together(view: View, traces: list[Trace], ax: Axes) -> None:
    """The colour tells the experiment, and the marker the column."""
    runs = view.experiments
    names = list(dict.fromkeys(trace.name for trace in traces))
    label, places, norm = _ordering(runs)
    colours = style.RAMP(norm(places)) if len(runs) > len(style.COLOURS) else style.COLOURS
    markers = dict(zip(names, style.MARKERS * len(names), strict=False))
    looks = [{"color": colours[each.experiment], "marker": markers[each.name]} for each in traces]
    _draw(view, traces, looks, [1.0] * len(traces), ax)
    keys = [(Line2D([], [], color=style.GREY, marker=markers[name], linestyle=""), name) for name in names]
    keys = keys if len(keys) > 1 else []
    if len(runs) <= _MOST_NAMED_EXPERIMENTS:
        shown = dict.fromkeys(trace.experiment for trace in traces)
        keys = [*((Line2D([], [], color=colours[k]), runs[k]["name"]) for k in shown), *keys]
        style.add_legend(ax, [handle for handle, _ in keys], [literal(name) for _, name in keys])
        return
    ax.figure.colorbar(ScalarMappable(norm, style.RAMP), cax=ax.inset_axes((1.02, 0, 0.035, 1)), label=label)
    if 0 < len(keys) <= 8:
        ax.legend([handle for handle, _ in keys], [literal(name) for _, name in keys], fontsize="small", loc="best")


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


def _draw(view: View, traces: list[Trace], looks: list[dict[str, Any]], factors: list[float], ax: Axes) -> None:
    beneath = style.add_beneath(ax)
    weighted = all(trace.sigma is not None for trace in traces)
    count = sum(len(trace.times) for trace in traces)
    width = 1.2 if len(traces) < 12 else 0.7
    dots: dict[str, Any] = {"markersize": 4.0, "markerfacecolor": "none", "markeredgewidth": 0.9}
    if count > _MANY_POINTS:
        dots = {"markersize": 2.6, "markeredgewidth": 0.0, "alpha": 0.6 if count < 3000 else 0.3, "rasterized": True}
    for trace, look, factor in zip(traces, looks, factors, strict=True):
        points: dict[str, Any] = look | dots | {"linestyle": ""}
        within = np.where(trace.censored == 0, 1.0, np.nan)
        ax.plot(trace.times, factor * trace.observed * within, label=literal(trace.name), **points)
        for side, arrow in _BEYOND_LIMIT.items():
            if (beyond := trace.censored == side).any():
                arrows: dict[str, Any] = points | {"marker": arrow, "markersize": 7}
                ax.plot(trace.times[beyond], factor * trace.observed[beyond], **arrows)
        ax.plot(trace.curve[0], factor * trace.curve[1], linewidth=width, zorder=3, markevery=[], **look)
        residuals = trace.residuals / trace.sigma if weighted and trace.sigma is not None else factor * trace.residuals
        beneath.plot(trace.times, residuals * within, **points)[0].set_markersize(min(dots["markersize"], 3.0))
    beneath.axhline(0, color=style.GREY, linewidth=0.7)
    reach = max(map(abs, beneath.get_ylim()))
    beneath.set_ylim(-1.1 * reach, 1.1 * reach)
    style.scale_time(ax, np.concatenate([trace.times for trace in traces]))
    names = {trace.name for trace in traces}
    units = {trace.unit for trace in traces}
    quantity = "signal" if traces[0].spectral else literal(traces[0].name) if len(names) == 1 else "measured"
    if traces[0].spectral and len(names) == 1:
        quantity = "absorbance" if traces[0].name == "absorbance" else f"signal at {literal(traces[0].name)}"
    style.dress(ax, y=style.with_unit(quantity, units.pop() if len(units) == 1 else None))
    style.dress(
        beneath, time_label(view, (trace.experiment for trace in traces)), "resid./σ" if weighted else "residual"
    )
    if reach < 1e-3:  # a common factor would be written over the axes above
        beneath.yaxis.set_major_formatter("{x:.2g}")


def time_label(view: View, indices: Iterable[int] | None = None) -> str:
    """For these experiments or for all: the time, or what a series varies."""
    labels = []
    for run in view.experiments if indices is None else (view.experiments[index] for index in indices):
        if series := run.get("series"):
            labels.append(style.with_unit(literal(series["vary"]), (series.get("units") or {}).get(series["vary"])))
        else:
            labels.append(style.with_unit("time", view.summary.get("time_unit")))
    return " or ".join(dict.fromkeys(labels))


def draw_concentrations(view: View, index: int, ax: Axes) -> None:
    fit = view.fit("the concentrations")
    if not (species := fit.objective.system.mechanism.species):
        raise NotAvailable("This mechanism has no species. plot.fit() shows its curve.")
    times, bands = dense_bands(fit, index)
    peaks = {name: style.peak_of(bands[name].values) for name in species}
    changing = sorted(species, key=lambda name: -np.ptp(bands[name].values))[:_MOST_SPECIES]
    powers = style.magnifications({name: peaks[name] for name in species if name in changing})
    lines = []
    order = list(dict.fromkeys([*view.measured, *powers]))  # a species keeps the colour of its data
    for name, power in powers.items():
        label = style.magnified(name, power)
        look = style.line_style(order.index(name))
        lines += ax.plot(times, 10.0**power * bands[name].values, label=label, linewidth=1.3, **look)
    low, high = ax.get_ylim()
    for line, (name, power) in zip(lines, powers.items(), strict=True):
        under = 10.0**power * bands[name].low
        over = 10.0**power * bands[name].high
        ax.fill_between(times, under, over, color=line.get_color(), alpha=0.22, linewidth=0)
    ax.set_ylim(*np.clip(ax.get_ylim(), low - (high - low) / 2, high + (high - low) / 2))  # a band may be vast
    style.scale_time(ax, fit.objective.experiments[index].times)
    title = "Concentrations, 95 % bands" if len(powers) == len(species) else f"The {len(powers)} that change most"
    title += f": {literal(view.experiments[index]['name'])}" * (len(view.experiments) > 1)
    style.dress(
        ax, time_label(view, [index]), style.with_unit("concentration", concentration_unit(fit.objective)), title
    )
    style.add_legend(ax, lines, [str(line.get_label()) for line in lines])
