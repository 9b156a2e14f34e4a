"""A panel: its layout, which is sent once, and what it shows of each solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinsym.app.traces import Curve, Solution, Trace
from kinsym.base.arrays import Floats

# They begin with Okabe and Ito's, as the report's do, which colour-blind readers can tell apart.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#333333", "#882255", "#999933", "#332288", "#44AA99", "#996633"),
)
GREY = "#A9B1BC"


class Axis(NamedTuple):
    label: str
    limits: list[float]
    knee: float | None = None  # beyond which it is logarithmic: the place of x is asinh(x/knee)

    def places(self, x: Any) -> Any:
        return np.arcsinh(np.divide(x, self.knee)) if self.knee else x


class Panel(NamedTuple):
    """In `layout`, `points` and `lines` stay as they are. `live` gives the `ys` of its `curves`."""

    layout: dict[str, Any]
    live: Callable[[Solution], dict[str, Any]] | None = None


def colour(count: int) -> str:
    return _COLOURS[count % len(_COLOURS)]


def span(arrays: Sequence[Floats], margin: float = 0.06) -> list[float]:
    values = np.concatenate([np.ravel(each) for each in arrays])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    room = margin * (high - low) if high > low else 0.05 * abs(high) or 0.5
    return [low - room, high + room]


def curves_panel(
    name: str, title: str, axis: Axis, curves: Sequence[tuple[str, Curve]], legend: Mapping[str, str] | None = None
) -> Panel:
    """`curves` are paired with their colours. Unless `y` is then set, the vertical axis follows them."""
    layout: dict[str, Any] = {"id": name, "title": title, "x": axis._asdict(), "legend": list((legend or {}).items())}
    layout["curves"] = [{"colour": shade, "x": curve.x} for shade, curve in curves]
    return Panel(layout, (lambda solution: {"ys": [curve.y(solution) for _, curve in curves]}) if curves else None)


def marks(trace: Trace, shade: str, step: int, by_run: bool) -> list[dict[str, Any]]:
    """Its kept readings, and then any that are left out."""
    name = f"{trace.name} in {trace.run.experiment.name}" if by_run else trace.name
    about = {"name": name, "where": trace.where, "colour": shade}
    found = [about | trace.kept.at(slice(None, None, step))._asdict()]
    outside = trace.left_out.at(~trace.is_named).at(slice(None, None, step))
    for named, readings in ((False, outside), (True, trace.left_out.at(trace.is_named))):
        found += [about | {"out": True, "named": named} | readings._asdict()] * bool(len(readings.x))
    return found
