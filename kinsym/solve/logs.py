"""The logs of a run: what an `input` or a measured response follows in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, OptionError
from kinsym.base.logged import Logged
from kinsym.language.mechanism import Mechanism
from kinsym.solve.structs import LOG_INPUT, LOG_SLOPE, LOG_TIME, LOG_VALUE

_SCATTER = 0.05  # of a log's largest value: a meter at rest reads a little to either side of zero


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


def corners_of(inputs: Sequence[str], logged: Mapping[str, Logged]) -> Floats:
    """The rows of `Run.log`. An input is level before its first reading, and after its last."""
    tables = [np.empty((0, 4))]
    for number, name in enumerate(inputs):
        if name in logged:
            times, values = logged[name]
            table = np.zeros((1 + len(times), 4))
            table[:, LOG_TIME] = np.append(-np.inf, times)
            table[:, LOG_INPUT] = number
            table[:, LOG_VALUE] = np.append(values[0], values)
            table[1:-1, LOG_SLOPE] = np.diff(values) / np.diff(times)
            tables.append(table[np.diff(table[:, LOG_SLOPE], prepend=np.nan) != 0])
    corners = np.concatenate(tables)
    return corners[np.argsort(corners[:, LOG_TIME], kind="stable")]


def refuse_negative_logs(logged: Mapping[str, Logged], roles: Mapping[str, str]) -> None:
    """`roles` says what each input is that cannot be negative."""
    for name in roles.keys() & logged.keys():
        times, values = logged[name]
        if values.min() < -_SCATTER * values.max():
            raise DataError(
                f"{name} is {roles[name]}, and cannot be negative, but its log has {values.min():g} at the time "
                f"{times[values.argmin()]:g}. Correct the log, or write max(0, {name}) in the mechanism."
            )
