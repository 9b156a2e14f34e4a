"""Whether a column that is not plainly headed as time is time all the same."""

from __future__ import annotations

import re

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data import headings, wells
from kinsym.data.read.tables import clock
from kinsym.data.read.tables.header import is_monotonic
from kinsym.data.read.tables.sheet import Sheet

_MENTION = re.compile(r"(?<![a-z])(?:time|zeit)(?![a-z])", re.IGNORECASE)
_OTHER_TIME = re.compile(
    r"retention|\bret\b|integration|exposure|dead|life|live|lag|half|dwell|response|residence|mixing|relax"
    r"|per\b|/ ?time",
    re.IGNORECASE,
)
_X = re.compile(r"X(?:\(\w\))?|ARR_DATA\(\w\)", re.IGNORECASE)  # the last is Mnova's
_MAY_COUNT = ("", "sample", "scan", "spectrum", "frame", "entry", "id", "number", "model")
_SHORTEST_SERIES = 3  # readings on average, if the times begin again


def run_forward(values: Floats) -> bool:
    """Whether they rise, in one series or in several one after another."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if not (falls := np.flatnonzero(steps < 0)).size:
        return bool(steps.any() or not steps.size)
    # A series that begins again goes back over most of the way; noise and late entries go back a little.
    again = (-steps[falls] > np.ptp(values) / 2).all()
    evenly = np.diff([-1, *falls, len(steps)]).min() >= _SHORTEST_SERIES
    return bool(again and evenly)


def counts(values: Floats) -> bool:
    return values[0] in (0, 1) and np.array_equal(values - values[0], np.arange(len(values)))


def counts_rows(sheet: Sheet, column: int) -> bool:
    """Whether it is headed and filled as if it only numbered them."""
    heading = sheet.headings[column]
    named = (name for name in sheet.headings if name and not headings.wavelength(name))
    if len(sheet.numbers) < 2 or not counts(sheet.numbers[:, column]):
        return False
    return headings.is_counter(heading) or (heading.lower() in _MAY_COUNT and len(list(named)) > 1 + bool(heading))


def mentions_time(sheet: Sheet, column: int) -> bool:
    """As 'Dry Time' does, with values to match."""
    heading = sheet.headings[column][:100]
    if not _MENTION.search(heading) or _OTHER_TIME.search(heading) or headings.time_heading(heading)[0] > 1:
        return False
    return not sheet.is_text(column) and run_forward(sheet.numbers[:, column])


def is_abscissa(sheet: Sheet, column: int) -> bool:
    names = (sheet.headings[column], *sheet.above[column : column + 1])
    return any(map(_X.fullmatch, names)) and run_forward(sheet.numbers[:, column])


def is_reading(sheet: Sheet, column: int) -> bool:
    """Whether it is headed as the columns of readings beside it are: as a well, or by an amount."""

    def kind(heading: str) -> tuple[bool, str | None]:
        return bool(wells.well_named(heading)), (headings.quantity(heading) or (0, None))[1]

    kinds = [kind(sheet.headings[each]) for each in sheet.columns if each >= column][:2]
    return len(kinds) > 1 and any(kinds[0]) and kinds[0] == kinds[1]


def has_no_times(sheet: Sheet) -> bool:
    """Whether the rows are readings, one after another, with neither a column of time nor one of wavelength."""
    names = [sheet.with_unit(column) for column in sheet.columns]
    if any(headings.time_heading(name)[0] >= 2 or headings.is_axis(name) for name in names):
        return False
    first = sheet.columns[0]
    if headings.is_counter(sheet.headings[first]):
        return first not in sheet.odd and counts(sheet.numbers[:, first])
    return is_reading(sheet, first) or not (sheet.is_text(first) or is_monotonic(sheet.numbers[:, first]))


def has_stamps(sheet: Sheet, column: int) -> bool:
    return column in sheet.odd and clock.is_stamp(sheet.written(column)[sheet.odd[column][0]])
