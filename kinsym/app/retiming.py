"""Options that name times keep to the same readings when the unit of time, or its zero, is changed."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from kinsym.app.work import Settings, Work
from kinsym.base.left_out import LeftOut
from kinsym.base.options import checked_options

MOVING_TIMES = ("time_unit", "time_zero")
_DIGITS = 13  # enough to name a reading, and too few to show the conversion's rounding


def names_times(work: Work) -> bool:
    return retimed(work, 2.0, 1.0) != retimed(work, 1.0, 0.0)


def retimed(work: Work, slope: float, shift: float) -> Work:
    """What was the time t is now slope * t + shift."""
    options, *experiments = (_retimed(each, slope, shift) for each in (work.options, *work.experiments))
    return replace(work, options=options, experiments=experiments)


def _retimed(settings: Settings, slope: float, shift: float) -> Settings:
    def time(old: float) -> str:
        new = slope * old + shift
        return f"{0.0 if abs(new) < abs(shift) * 10**-_DIGITS else new:.{_DIGITS}g}"

    def window(ends: Any) -> str:
        return ":".join(time(end) if math.isfinite(end) else "" for end in ends[:2])

    def reading(entry: str) -> str:
        where, at, replicate = LeftOut.read(entry)
        return entry if math.isnan(at) else f"{where}@{time(at)}" + f"#{replicate}" * bool(replicate)

    writers: dict[str, Any] = {
        "time_window": window,
        "background": window,
        "exclude_times": lambda ranges: ",".join(map(window, ranges)),
        "time_weight": lambda weights: ",".join(f"{window(each)}={each[2]}" for each in weights),
        "exclude_readings": lambda entries: list(map(reading, entries)),
        "reference": lambda given: time(given) if isinstance(given, float) else given,
    }
    checked = checked_options({name: value for name, value in settings.items() if name in writers})
    return settings | {name: writers[name](value) for name, value in checked.items()}
