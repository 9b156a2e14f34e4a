"""Times that come from the option `times`, or from the headings of single spectra."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import Choice, DataError, OptionError
from kinsym.base.given_times import Step, Written
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions, files
from kinsym.data.read.layouts.orientation import time_in_heading
from kinsym.data.read.layouts.timing import TimeReader
from kinsym.data.read.tables import clock
from kinsym.data.read.tables.cells import NUMBER, is_infinity
from kinsym.data.read.tables.delimited import grid_of_text
from kinsym.data.read.tables.rows import Grid, expanded
from kinsym.data.units import time_ratio, time_unit_named

ASK_TIMES = Choice("The times are", "times", "every 30 s", is_example=True)


def given_times(count: int, what: str, options: ReadingOptions, origin: Origin) -> tuple[Floats, str | None]:
    """For so many spectra or rows, with their unit if one is stated."""
    given = options.times
    if given is None:
        raise DataError(
            f"{origin.name}: holds {count} {what} but not their times. Give them with times, as 0,2,4,..., as "
            f"start:stop:{count}, as 'every 30 s' or in a file, and their unit with time_unit."
        ).offering(ASK_TIMES)
    heading = ""
    if isinstance(given, str):
        origin.paths.append(given)
        heading, given = _in_file(given)
    if isinstance(given, Step):
        if given.unit and not time_unit_named(given.unit):
            raise OptionError(f"times has the unit '{given.unit}', which is no unit of time. Write s, min or h.")
        times, unit = given.first + given.length * np.arange(count), time_unit_named(given.unit)
    elif isinstance(given, Written):
        times, unit = written_times(
            given.cells, TimeReader(heading, lambda at: f"times, entry {at + 1}", options, origin)
        )
    else:
        times, unit = given.copy(), None
    if len(times) != count:
        raise DataError(f"{origin.name}: holds {count} {what}, but times has {len(times)}. Give one time for each.")
    origin.used.add("times")
    origin.notes.append(f"The {'values of ' + origin.varied if origin.varied else 'times'} are those given.")
    return times, unit


def written_times(cells: Sequence[str], reader: TimeReader) -> tuple[Floats, str | None]:
    """From clock times and dates, or from numbers that may each have a unit."""
    if any(map(clock.is_stamp, cells)):
        finite = np.array([not is_infinity(cell) for cell in cells])
        times = np.full(len(cells), np.inf)
        times[finite], unit = reader.from_stamps(list(itertools.compress(cells, finite)))
        return times, unit
    found = [time for cell in cells if (time := time_in_heading(cell))]
    if len(found) < len(cells):
        at = next(at for at, cell in enumerate(cells) if not time_in_heading(cell))
        raise DataError(f"{reader.place(at)}: '{cells[at][:40]}' is not a time. Correct it.")
    unit = next((unit for _, unit in found if unit), None)
    times = np.array([value * float((unit and time_ratio(own or unit, unit)) or 1) for value, own in found])
    times, stated = reader.from_numbers(times)
    return times, unit or stated


def _grid_of(path: str, delimiter: str | None) -> Grid:
    with files.opened(path) as file:
        return grid_of_text(file, ReadingOptions(delimiter=delimiter), Origin(path))


def _in_file(path: str) -> tuple[str, Written]:
    """One column or one row of times, or a table with a column headed as time."""
    grid = _grid_of(path, None)
    if grid.delimiter == " " and all(row.values < 2 for row in grid.rows):
        grid = _grid_of(path, ";")  # the spaces are those before units
    rows = expanded(grid.rows)
    body = [row for row in rows if row.values]
    names = next((row.cells for row in reversed(rows) if body and row.number < body[0].number), [])
    timed = [column for column, name in enumerate(names) if headings.time_heading(name)[0] >= 2]
    if timed or (body and all(row.value_columns() == body[0].value_columns()[:1] for row in body)):
        column = (timed or body[0].value_columns())[0]
        heading = names[column] if timed or len(names) == 1 else ""
        return f"time ({heading})" if time_unit_named(heading) else heading, Written(
            tuple(row.cell(column) for row in body)
        )
    if len(body) == 1:
        row = body[0]
        return row.cells[0] * (row.kind(0) < NUMBER), Written(tuple(row.cells[c] for c in row.value_columns()))
    raise DataError(f"{path}: it is not clear where the times are. Give one to a line, or head their column 'time'.")
