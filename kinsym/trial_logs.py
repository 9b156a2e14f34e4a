"""The logs that a simulation follows: read from a table, and written beside the trial data so that a fit has them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.base.units import Measured
from kinsym.data import headings
from kinsym.data.read.reader import read
from kinsym.language import Mechanism
from kinsym.language.units.conversion import plain_values
from kinsym.language.units.working import WorkingUnits
from kinsym.solve.logs import logged_names, split_logs
from kinsym.synthetic import Simulated


def read_logs(path: str, mechanism: Mechanism, units: WorkingUnits) -> dict[str, tuple[Floats, Floats]]:
    """The columns that the mechanism follows. One that states no units takes the table's unit of time, as in a fit."""
    if not (names := logged_names(mechanism)):
        raise DataError(f"{path}: {mechanism.source} follows no log. Name the column in it, as in 'input T'.")
    table = read(path, time_unit=units.time or ("s" if mechanism.units else None))
    units = replace(units, time=table.time_unit)
    logs = {}
    for heading, column in zip(map(str, table.channels), table.values.T, strict=True):
        name, unit = (heading, None) if heading in names else headings.name_and_unit(heading)
        if name not in names and len(table.channels) == 1 and mechanism.response and mechanism.response.column:
            name = mechanism.response.column  # as for a fit's option response, a lone column needs no name
        if name in names:
            stated = ~np.isnan(column)
            readings = column[stated]
            if (unit := unit or table._origin.units.get(heading)) and name in mechanism.logged:
                zero, one = (plain_values(mechanism, {name: Measured(x, unit)}, units)[name] for x in (0.0, 1.0))
                readings = zero + (one - zero) * readings
            logs[name] = table.times[stated], readings
    if not logs:
        raise DataError(f"{path} has no column named {' or '.join(names)}. Head the log's column with that name.")
    return logs


def with_logs(made: Simulated, mechanism: Mechanism, values: Mapping[str, Any]) -> Simulated:
    """A column for each log. Its times that are not among the readings' get rows of their own."""
    if not (logs := split_logs(mechanism, values)[1]):
        return made
    further = np.setdiff1d(np.concatenate([log.times for log in logs.values()]), made.times)
    times = np.concatenate([made.times, further])
    readings = np.vstack([made.values, np.full((len(further), len(made.channels)), np.nan)])
    columns = [np.where(np.isin(times, log.times), np.interp(times, *log), np.nan) for log in logs.values()]
    order = np.argsort(times, kind="stable") if len(further) else np.arange(len(times))
    table = np.column_stack([readings, *columns])
    return made._replace(times=times[order], channels=[*made.channels, *logs], values=table[order])
