"""The pictures of a survey. Importing this imports matplotlib."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kinsym.base.text import counted
from kinsym.report.plots import style
from kinsym.report.plots.style import Panel
from kinsym.survey.curves import differing_only_in, order_in, overlaid
from kinsym.survey.exponentials import Decays
from kinsym.survey.orders import Orders
from kinsym.survey.spectra import Factors
from kinsym.survey.survey import Survey
from kinsym.survey.wording import causes_of

_MOST_RUNS = 3
_MOST_SINGULAR_VALUES = 15
_MOST_IN_LEGEND = 12


def of_species(survey: Survey, factors: Factors) -> Iterator[tuple[str, Panel]]:
    yield "The species stand above the tail of the noise", partial(_draw_singular_values, factors)
    yield (
        "Solid lines rise as a species appears, and dashed ones fall as fewer can be told apart",
        partial(_draw_evolution, survey, factors),
    )


def of_rates(survey: Survey) -> Iterator[tuple[str, Panel]]:
    if survey.exponentials is None:
        yield "The readings", partial(_draw_series, survey)
    elif survey.decays:
        title = _kind_of(survey.decays).capitalize()
        yield "The readings and the exponentials", partial(_draw_decays, survey, survey.decays, title)
    else:
        runs = list(survey.exponentials.of_runs.items())
        for run, decays in runs[: 1 if survey.orders else _MOST_RUNS]:
            title = f"Run {style.literal(survey.name_of(run))}: {_kind_of(decays)}"
            yield (
                f"{survey.name_of(run)}: the readings and the exponentials",
                partial(_draw_decays, survey, decays, title),
            )


def _kind_of(decays: Decays) -> str:
    if decays.verdict in ("not exponential", "merged"):
        return "not exponential (the line is the nearest)"
    return counted(len(decays.all_rates), "exponential") if decays.all_rates else "no rate"


def of_orders(survey: Survey) -> Iterator[tuple[str, Panel]]:
    if (found := survey.orders) is None:
        return
    runs = found.reaction.runs
    yield "The runs as they were measured", partial(_draw_overlay, survey, found, [], runs)
    for name in found.orders:
        if len(found.fit.overlay.ordered) > 1 and (own := differing_only_in(found, name)):
            yield (
                f"Runs that differ only in {name} overlay at its order",
                partial(_draw_overlay, survey, found, [name], own),
            )
    if names := found.fit.overlay.ordered:
        yield "With every order right, all runs fall on one line", partial(_draw_overlay, survey, found, names, runs)


def _time_label(survey: Survey, run: int) -> str:
    series = survey.study.experiments[run].series
    return style.literal(series.name) if series else style.with_unit("time", survey.study.time_unit)


def _marks(position: int, count: int) -> dict[str, Any]:
    marker = style.MARKERS[position % len(style.MARKERS)]
    colour = style.COLOURS[position % len(style.COLOURS)]
    return {"color": colour, "marker": marker, "linestyle": "", "markersize": 4 if count < 60 else 1.5, "alpha": 0.75}


def _legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) <= _MOST_IN_LEGEND:
        style.add_legend(ax, handles, labels)


def _draw_singular_values(factors: Factors, ax: Axes) -> None:
    sizes = np.maximum(factors.singular_values[:_MOST_SINGULAR_VALUES], 1e-16 * factors.singular_values[0])
    places = np.arange(1, len(sizes) + 1)
    ax.semilogy(places[: factors.count], sizes[: factors.count], "o", color=style.COLOURS[0], label="species")
    ax.semilogy(places[factors.count :], sizes[factors.count :], "o", color=style.GREY, fillstyle="none", label="noise")
    ax.locator_params(axis="x", integer=True)
    style.dress(ax, "component", "singular value", "How many species")
    ax.legend(frameon=False)


def _draw_evolution(survey: Survey, factors: Factors, ax: Axes) -> None:
    evolution = factors.evolution
    for k in range(factors.count):
        colour = style.line_style(k)["color"]
        ax.semilogy(evolution.times, np.maximum(evolution.forward[:, k], 0.01), color=colour, label=str(k + 1))
        ax.semilogy(evolution.times, np.maximum(evolution.backward[:, k], 0.01), "--", color=colour)
    ax.plot([], [], color=style.GREY, label="up to then")
    ax.plot([], [], "--", color=style.GREY, label="from then on")
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set_ylim(bottom=0.3)
    style.scale_time(ax, evolution.times)
    style.dress(ax, _time_label(survey, evolution.run), "singular value / noise", "When each appears")
    _legend(ax)


def _draw_series(survey: Survey, ax: Axes) -> None:
    for position, trace in enumerate(survey.traces):
        ax.plot(trace.times, trace.values, label=style.literal(trace.name), **_marks(position, len(trace.times)))
    style.dress(ax, _time_label(survey, 0), "reading")
    _legend(ax)


def _draw_decays(survey: Survey, decays: Decays, title: str, ax: Axes) -> None:
    solution = decays.solution
    names = list(dict.fromkeys(trace.name for trace in solution.traces))
    beneath = style.add_beneath(ax)
    for index, (trace, fitted) in enumerate(zip(solution.traces, solution.fitted, strict=True)):
        marks = _marks(names.index(trace.name), len(trace.times))
        is_first = all(each.name != trace.name for each in solution.traces[:index])
        ax.plot(trace.times, trace.values, label=style.literal(trace.name) if is_first else None, **marks)
        ax.plot(trace.times, fitted, color="black", linewidth=0.8)
        beneath.plot(trace.times, trace.values - fitted, **marks)
    beneath.axhline(0, color=style.GREY, linewidth=0.8)
    style.scale_time(ax, np.concatenate([trace.times for trace in solution.traces]))
    style.dress(ax, "", "reading", title)
    style.dress(beneath, _time_label(survey, solution.traces[0].run), "residual")
    _legend(ax)


def _draw_overlay(survey: Survey, found: Orders, names: Sequence[str], runs: Sequence[int], ax: Axes) -> None:
    for position, curve in enumerate(overlaid(found, names)):
        if curve.run in runs:
            label = style.literal(survey.name_of(curve.run))
            ax.plot(curve.axis, curve.change, label=label, **_marks(position, len(curve.axis)))
    powers = "".join(f"[{style.literal(name)}]$^{{{order_in(found, name):.2f}}}$" for name in names)
    has_loss = bool(names) and found.causes[:1] not in ([], ["side"])
    powers += " $f$" * has_loss
    label = f"Σ {powers} Δt" if names else _time_label(survey, runs[0])
    label += f"\n$f$ allows for {causes_of(found)[0]}" if has_loss else ""
    title = "As measured" if not names else "Normalised time" + f": {style.literal(names[0])}" * (len(names) == 1)
    style.dress(ax, label, f"change in {style.literal(found.reaction.followed)}", title)
    ax.locator_params(axis="x", nbins=6)
    if len(runs) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="x-small", loc="lower right")
