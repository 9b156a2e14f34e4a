"""A plan's pictures: the curves to expect with the readings on them, and where a reading would tell most."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from kinsym.base.arrays import Floats
from kinsym.planning import rivals
from kinsym.planning.prospect import Prospect
from kinsym.planning.record import Outcome
from kinsym.planning.wording import stated, with_unit
from kinsym.report.plots import style
from kinsym.report.record import Record

_MOST_PANELS = 4  # runs, or curves of a series
_MOST_SIGNALS = 7
_EARLY = 0.02  # of the range: a reading before this calls for a logarithmic axis


def panels(outcome: Outcome, record: Record, curves: bool) -> Iterator[tuple[str, style.Panel]]:
    space = outcome.prospect.space
    for title, run, line, marks in list(_slices(outcome, record))[:_MOST_PANELS]:
        k = -1 if space.time else 0
        label = with_unit(record, space.axes[k].name)
        if curves:
            caption = "What to expect, with the planned readings and their noise."
            yield (
                caption,
                partial(_framed, partial(_curves, outcome, line, marks, k), line[:, k], marks[:, k], label, title),
            )
        else:
            caption = "How much one more reading would add. In the best plan, the readings sit on equal peaks."
            draw = partial(_sensitivity, outcome, run, line, marks, k)
            yield caption, partial(_framed, draw, line[:, k], marks[:, k], label, title)


def _slices(outcome: Outcome, record: Record) -> Iterator[tuple[str, int, Floats, Floats]]:
    """Lines through the plan's points, along the time or a series' first condition."""
    space = outcome.prospect.space
    for run, points in enumerate(outcome.plan):
        if space.time:
            yield f"run {run + 1}" * (len(outcome.plan) > 1), run, space.around(points), points
            continue
        for rest in np.unique(points[:, 1:], axis=0) if points.shape[1] > 1 else points[:1, 1:]:
            marks = points[(points[:, 1:] == rest).all(axis=1)]
            along = np.union1d(space.axes[0].grid(200), marks[:, 0])
            title = stated(record, {axis.name: value for axis, value in zip(space.axes[1:], rest, strict=True)})
            yield style.literal(title), run, np.column_stack([along, np.tile(rest, (len(along), 1))]), marks


def _framed(draw: style.Panel, along: Floats, marks: Floats, label: str, title: str, ax: Axes) -> None:
    quantity = draw(ax)
    positive = marks[marks > max(along[0], 0.0)]
    if len(positive) and positive.min() < _EARLY * along[-1] and along[0] >= 0:
        if along[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=10.0 ** np.floor(np.log10(positive.min())), linscale=0.7)
            ax.set_xlim(-0.1 * 10.0 ** np.floor(np.log10(positive.min())), 1.2 * along[-1])
    style.dress(ax, style.literal(label), quantity, title)
    style.add_legend(ax, *ax.get_legend_handles_labels())


def _signals(prospect: Prospect, points: Floats) -> tuple[list[str], Floats, Floats]:
    """With their deviations. Spectra are shown by the concentrations behind them."""
    outlook = prospect.outlook(points)
    if prospect.measured or not prospect.mixture:
        return prospect.measured, outlook.table[..., 0], np.where(outlook.deviations < np.inf, outlook.deviations, 0.0)
    return prospect.mixture.names, outlook.design[..., 0], 0 * outlook.design[..., 0]


def _curves(outcome: Outcome, line: Floats, marks: Floats, k: int, ax: Axes) -> str:
    for place, (mechanism, prospect) in enumerate(each for each in outcome.prospects.items() if not each[1].lacking):
        names, values, _ = _signals(prospect, line)
        _, readings, deviations = _signals(prospect, marks)
        for column, name in enumerate(names[:_MOST_SIGNALS]):
            colour = style.COLOURS[(place if mechanism else column) % len(style.COLOURS)]
            dashes = style.DASHES[column % len(style.DASHES) if mechanism else 0]
            label = ", ".join(filter(None, [mechanism, name * (len(names) > 1 or not mechanism)]))
            ax.plot(line[:, k], values[:, column], dashes, color=colour, label=style.literal(label))
            ax.errorbar(marks[:, k], readings[:, column], deviations[:, column], fmt="o", color=colour, markersize=4)
    if isinstance(outcome, rivals.Outcome) and outcome.prospects[rival := outcome.verdicts[0].rival].measured:
        closest = outcome.prospects[rival].outlook_at(line, outcome.closest, np.empty(0)).table[:, :_MOST_SIGNALS, 0]
        first, *_ = ax.plot(line[:, k], closest, ":", color=style.GREY)
        first.set_label(f"{style.literal(rival)}, refitted")
    return style.literal(names[0]) if len(names) == 1 else "expected"


def _sensitivity(outcome: Outcome, run: int, line: Floats, marks: Floats, k: int, ax: Axes) -> str:
    criterion = outcome.criterion
    matrices = criterion.matrices(outcome.plan)
    mean = criterion.sensitivities(matrices, criterion.rows(outcome.plan[run], run)).mean() or 1.0
    for points, mark in ((line, "-"), (marks, "o")):
        ax.plot(
            points[:, k],
            criterion.sensitivities(matrices, criterion.rows(points, run)) / mean,
            mark,
            color=style.COLOURS[0],
        )
    ax.axhline(1.0, color=style.GREY, linewidth=0.8, linestyle=":")
    return "worth of one more reading"
