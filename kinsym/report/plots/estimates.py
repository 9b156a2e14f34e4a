"""The parameters themselves: profiles, confidence ellipses and the path of the iterations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.text import did_you_mean
from kinsym.report.plots import style
from kinsym.report.plots.style import literal
from kinsym.report.record import Record, fitted_in, floats
from kinsym.report.view import View

_MOST_PATHS = 7


def draw_profile(view: View, name: str, ax: Axes) -> None:
    from kinsym.assess.uncertainty import quoted_profile

    fit = view.fit("a profile")
    profile = quoted_profile(fit, name)
    values = profile.values
    entry = view.summary["parameters"][profile.name]
    ax.plot(values, profile.ssq, marker="o", markersize=3, color=style.COLOURS[0], label="profile")
    ax.axhline(profile.threshold, color=style.COLOURS[1], linewidth=1, label="95 % limit")
    if 0 < 100 * values[0] < values[-1]:
        ax.set_xscale("log")
    elif values[0] == 0 and len(values) > 2 and 100 * values[1] < values[-1]:
        ax.set_xscale("symlog", linthresh=values[1])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    if entry["error"]:
        limits = ax.get_xlim(), ax.get_ylim()
        near = entry["value"] + entry["error"] * np.linspace(-4, 4, 101)
        parabola = fit.ssq + fit.variance * ((near - entry["value"]) / entry["error"]) ** 2
        ax.plot(near, parabola, color=style.GREY, linestyle="--", linewidth=1, label="linear approximation")
        ax.set(xlim=limits[0], ylim=limits[1])
    for limit in profile.interval:
        if values[0] < limit < values[-1]:
            ax.axvline(limit, color=style.COLOURS[1], linewidth=0.8, linestyle=":")
    style.dress(ax, _label(view, profile.name), "sum of squares", f"Profile of {literal(profile.name)}")
    ax.legend(frameon=False, fontsize="small", loc="center")


def draw_ellipse(view: View, first: str, second: str, level: float, ax: Axes) -> None:
    from kinsym.assess.uncertainty.regions import ellipse

    edge = ellipse(view.fit("a confidence ellipse"), first, second, level)
    parameters = view.summary["parameters"]
    ax.fill(*edge.T, color=style.COLOURS[0], alpha=0.18, linewidth=0)
    ax.plot(*edge.T, color=style.COLOURS[0], linewidth=1.3)
    ax.plot(parameters[first]["value"], parameters[second]["value"], "+", color="black", markersize=9)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    style.dress(ax, _label(view, first), _label(view, second), f"Joint {100 * level:g} % confidence region")


def draw_history(view: View, names: Sequence[str], ax: Axes) -> None:
    history = view.part("history")
    fitted = list(fitted_in(view.summary))
    for name in names:
        if name not in fitted:
            raise OptionError(f"No fitted parameter is named {name!r}.{did_you_mean(name, fitted)}")
    shown = list(names) or fitted[:_MOST_PATHS]
    count = f" ({len(shown)} of {len(fitted)} parameters)" * (not names and len(shown) < len(fitted))
    if view.summary["method"] == "sbe" and len(history) > 1:
        _draw_series(history[1:], shown, ax)
        ax.set_title(f"Estimates ± 2 standard errors{count}", loc="left", fontsize="medium")
    else:
        _draw_iterations(history, shown, ax)
        ax.set_title(f"Iterations{count}", loc="left", fontsize="medium")


def _draw_iterations(history: list[Record], names: list[str], ax: Axes) -> None:
    beneath = style.add_beneath(ax)
    steps = np.arange(len(history))
    lines = []
    paths = np.array([_path(history, "parameters", name) for name in names])
    relative = len(names) > 1
    paths = paths / np.where(relative & (paths[:, -1:] != 0), paths[:, -1:], 1.0)
    dots: dict[str, Any] = {"marker": "o" if len(steps) < 60 else "", "markersize": 3, "linewidth": 1.1}
    for position, path in enumerate(paths):
        lines += ax.plot(steps, path, **style.line_style(position), **dots)
    sums = floats([each["ssq"] for each in history])
    beneath.plot(steps, sums, color=style.GREY, **dots)
    for axes, numbers in ((ax, paths), (beneath, sums)):
        if _spans_decades(numbers):
            axes.set_yscale("log")
    beneath.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.dress(ax, y="value / final value" if relative else literal(names[0]))
    style.dress(beneath, "iteration", "sum of sq.")
    style.add_legend(ax, lines, list(map(literal, names)) * relative)


def _draw_series(history: list[Record], names: list[str], ax: Axes) -> None:
    """Against the wavelength, if the series were taken in one sweep; otherwise in their order, and labelled."""
    labels = [each.get("label", "") for each in history]
    lines = []
    numbered = all(isinstance(label, int | float) for label in labels)
    steps = np.diff(labels) if numbered else np.zeros(1)
    swept = bool((steps > 0).all() or (steps < 0).all())
    places = floats(labels) if swept else np.arange(len(labels))
    paths = np.array([_path(history, "parameters", name) for name in names])
    for position, path in enumerate(paths):
        lines += ax.plot(places, path, linewidth=1.2, marker="o" * (len(path) < 15), **style.line_style(position))
    # The first estimates and bands may be vast, so the later ones set the scale.
    reaches = 2 * np.array([_path(history, "errors", name) for name in names])
    settled = np.concatenate([(paths + sign * np.nan_to_num(reaches))[:, len(labels) // 4 :] for sign in (-1, 1)])
    for line, path, reach in zip(lines, paths, reaches, strict=True):
        ax.fill_between(places, path - reach, path + reach, color=line.get_color(), alpha=0.22, linewidth=0)
    if _spans_decades(paths[:, -1]):
        ax.set(yscale="log", ylim=(paths[:, -1].min() / 5, paths[:, -1].max() * 5))
    elif (span := np.nanmax(settled) - np.nanmin(settled)) > 0:
        ax.set_ylim(*np.clip(ax.get_ylim(), np.nanmin(settled) - span / 2, np.nanmax(settled) + span / 2))
    if not swept:
        ticks = np.unique(np.linspace(0, len(labels) - 1, 7).round().astype(int))
        texts = [f"{labels[k]:.4g}" if isinstance(labels[k], float) else literal(labels[k]) for k in ticks]
        ax.set_xticks(ticks, texts, rotation=0 if numbered else 30, ha="center" if numbered else "right")
    elif len(places) > 1 and places[0] > places[-1]:
        ax.invert_xaxis()
    style.dress(ax, ("wavelength" if numbered else "series") + ", in the order taken", "estimate")
    style.add_legend(ax, lines, list(map(literal, names)))


def _path(history: list[Record], key: str, name: str) -> Floats:
    return floats([(each.get(key) or {}).get(name) for each in history])


def _spans_decades(numbers: Floats) -> bool:
    finite = numbers[np.isfinite(numbers)]
    return bool(finite.size and 0 < 20 * finite.min() < finite.max())


def _label(view: View, name: str) -> str:
    return style.with_unit(literal(name), view.summary["parameters"][name].get("unit"))
