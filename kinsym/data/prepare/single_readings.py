"""Single readings, spectra or runs that the option exclude_readings names."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Flags, Integers
from kinsym.base.left_out import LeftOut, spelling
from kinsym.base.text import listed
from kinsym.data.experiment import Experiment, Spectra, Table
from kinsym.data.match import Run
from kinsym.data.prepare.ranges import within


def leave_out_readings(run: Run) -> None:
    """They become missing cells. The run must have its name."""
    entries = run.input.options.exclude_readings
    for part in (run.experiment.table, run.experiment.spectra):
        if part is None or not (found := cells_named(entries, run.experiment, part)):
            continue
        cells = np.any(list(found.values()), axis=0)
        part.values = np.where(cells, np.nan, part.values)
        if part.censored is not None:
            part.censored = np.where(cells, 0.0, part.censored)
        run.input.used.update(("exclude_readings", *(f"exclude_readings:{entry}" for entry in found)))
        run.input.note(f"These readings are left out: {listed(list(found), 12)}.")


def cells_named(entries: Sequence[str], run: Experiment, part: Table | Spectra) -> dict[str, Flags]:
    """For each entry that names some of its readings, flags that are shaped like its values."""
    found = {}
    for entry in entries:
        where, time, replicate = LeftOut.read(entry)
        columns = _columns(where, run.name, part)
        if not columns.any():
            continue
        rows = np.ones(len(run.times), bool) if math.isnan(time) else within(run.times, time, time)
        cells = rows[:, None] & columns & ~np.isnan(part.values)
        if replicate:
            cells &= _counts(cells, part) == replicate
        if cells.any():
            found[entry] = cells
    return found


def _columns(where: str, run: str, part: Table | Spectra) -> Flags:
    if where in ("", spelling(run, "")):
        return np.ones(part.values.shape[1], bool)
    if isinstance(part, Spectra):
        return np.zeros(len(part.wavelengths), bool)
    return np.array([where in (name, spelling(run, name)) for name in part.names], bool)


def _counts(cells: Flags, part: Table | Spectra) -> Integers:
    """Each one's number, row by row. A spectrum counts as one reading."""
    counted = np.array(cells.any(axis=1, keepdims=True) if isinstance(part, Spectra) else cells, dtype=np.int64)
    return counted.cumsum().reshape(counted.shape)
