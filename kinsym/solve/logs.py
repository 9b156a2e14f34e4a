"""The logs of a run: what an `input` or a measured response follows in time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinsym.base.errors import OptionError
from kinsym.base.logged import Logged
from kinsym.language.mechanism import Mechanism


def logged_names(mechanism: Mechanism) -> list[str]:
    column = mechanism.response and mechanism.response.column
    return [*mechanism.logged, *([column] if column else [])]


def split_logs(mechanism: Mechanism, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Logged]]:
    """A simulation's plain values, and its logs. Among the former, a logged input has its value at time zero."""
    plain = dict(values)
    logged = {}
    for name in logged_names(mechanism):
        if name in plain and np.iterable(plain[name]) and not isinstance(plain[name], str):
            log = logged[name] = _checked(name, plain.pop(name))
            if name in mechanism.logged:
                plain[name] = np.interp(0.0, *log)
    return plain, logged


def _checked(name: str, pair: Any) -> Logged:
    try:
        times, readings = np.array(pair, dtype=float)
    except (TypeError, ValueError):
        times = readings = np.empty(0)
    if times.ndim != 1 or not len(times):
        raise OptionError(f"The log of {name} must be its times and as many readings, such as ([0, 10], [298, 310]).")
    if not (np.isfinite(times).all() and np.isfinite(readings).all()):
        raise OptionError(f"The log of {name} must hold finite numbers only. Leave out the times that have no reading.")
    if (falls := np.diff(times) <= 0).any():
        first, second = times[np.argmax(falls) :][:2]
        raise OptionError(f"The times in the log of {name} must rise, but {second:g} follows {first:g}.")
    return Logged(times, readings)
