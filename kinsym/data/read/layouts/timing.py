"""Turn a column of times, however they are written, into numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import Choice, DataError, OptionError
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.tables import clock
from kinsym.data.units import in_time_unit, time_ratio, time_unit_named

_ORDERS = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}
_ZEROS = (
    Choice("Count from the first reading", "time_zero", "first"),
    Choice("They are elapsed times", "time_zero", "0"),
    Choice("The reaction began at", "time_zero", "14:30:00", is_example=True),
)

_DIGITS = 15  # that a float is sure to hold


@dataclass
class TimeReader:
    heading: str
    place: Callable[[int], str]  # of the cell with this index, to begin a message
    options: ReadingOptions
    origin: Origin
    runs: Sequence[str] | None = None  # each experiment has its own first time

    def from_numbers(self, times: Floats) -> tuple[Floats, str | None]:
        unit = headings.time_heading(self.heading)[1]
        if np.isinf(times).any() and (finite := times < np.inf).any():
            times = times.copy()
            times[finite] = self.from_numbers(times[finite])[0]
            return times, unit
        if (zero := self._zero()) is None:
            self._refuse_serial_dates(times, unit)
            return times, unit
        if zero == "first":
            counted = self._from_first(times)
            self.origin.zeros += tuple(times[counted == 0].tolist())
            return counted, unit
        if not (offset := headings.quantity(zero)) or offset[1]:
            raise OptionError(f"time_zero must be a number in the file's unit of time, or 'first', not '{zero}'.")
        self.origin.notes.append(f"Times are counted from {zero}.")
        self.origin.zeros += (offset[0],)
        return _since(times, offset[0]), unit

    def from_stamps(self, cells: Sequence[str]) -> tuple[Floats, str | None]:
        seconds = self._dates(cells) if clock.is_date(cells[0]) else self._clocks(cells)
        unit = headings.time_heading(self.heading)[1]
        if unit and time_ratio("s", unit):
            return in_time_unit(seconds, "s", unit), unit
        return seconds, "s"

    def _refuse_serial_dates(self, times: Floats, unit: str | None) -> None:
        """Spreadsheets count days from 1900, and loggers seconds from 1970."""
        first, last = times.min(), times.max()
        if len(times) > 1 and (first > 1e9 or (not unit and 36526 < first < 73050)) and last - first < first / 100:
            raise DataError(
                f"{self.place(0)}: times such as {first:.12g} look like dates written as numbers. Set time_zero to "
                "when the reaction began, to 'first' for the first reading, or to 0 if these are elapsed times."
            ).offering(*_ZEROS)

    def _zero(self) -> str | None:
        self.origin.used.add("time_zero")
        return self.options.time_zero

    def _from_first(self, times: Floats) -> Floats:
        self.origin.notes.append(
            "Times are counted from the first reading. If the reaction began earlier, give time_zero or 'begin at'."
        )
        which = self._run_numbers(len(times))
        first = np.full(which.max() + 1, np.inf)
        np.minimum.at(first, which, times)
        return _since(times, first[which])

    def _run_numbers(self, count: int) -> np.ndarray:
        return np.unique(self.runs, return_inverse=True)[1] if self.runs else np.zeros(count, dtype=int)

    def _checked(self, seconds: Sequence[float | None], cells: Sequence[str]) -> Floats:
        if None in seconds:
            at = list(seconds).index(None)
            raise DataError(f"{self.place(at)}: the time '{cells[at]}' is not valid, or not written as the others are.")
        return np.array(seconds, dtype=float)

    def _dates(self, cells: Sequence[str]) -> Floats:
        self.origin.used.add("date_order")
        zero = self._zero()
        stated = [] if zero in (None, "first") else [str(zero)]
        if stated and not clock.is_date(stated[0]):
            raise OptionError(f"time_zero must be a date and time, such as 2024-03-01 14:05, or 'first', not '{zero}'.")
        orders = (self.options.date_order,) if self.options.date_order else clock.date_orders(cells[0])
        readings = [clock.date_seconds([*cells, *stated], order) for order in orders]
        valid = [reading for reading in readings if None not in reading]
        if any(reading != valid[0] for reading in valid):
            raise DataError(
                f"{self.place(0)}: dates such as '{cells[0]}' are ambiguous: the day may come before the month or "
                "after it. Set date_order to 'dmy', 'mdy' or 'ymd'."
            ).offering(
                *(
                    Choice(_ORDERS[order], "date_order", order)
                    for order, each in zip(orders, readings, strict=True)
                    if each in valid
                )
            )
        best = min(readings, key=lambda reading: reading.count(None))
        if stated and best[-1] is None:
            raise OptionError(f"time_zero is '{zero}', which is not a valid date.")
        seconds = self._checked(best, cells)
        if stated:
            self.origin.notes.append(f"Times are counted from {zero}.")
        return np.round(seconds[:-1] - seconds[-1] if stated else self._from_first(seconds), 9)

    def _clocks(self, cells: Sequence[str]) -> Floats:
        hours_first = self._hours_first(cells)
        seconds = self._checked(
            [0.0 if cell == "0" else clock.clock_seconds(cell, hours_first) for cell in cells], cells
        )
        which = self._run_numbers(len(cells))
        midnights = (np.diff(seconds) < -clock.DAY / 2) & (np.diff(which) == 0)
        of_day = seconds + clock.DAY * np.concatenate(([0], np.cumsum(midnights)))
        zero = self._zero()
        if zero == "first" or (zero is None and clock.is_time_of_day(cells[0])):
            return np.round(self._from_first(of_day), 9)
        if zero is None:
            if hours_first or cells[0].count(":") == 2:
                self._refuse_time_of_day(cells, seconds, of_day[which == which[0]])
        elif not re.fullmatch(r"[0:.]+", zero):
            if (offset := clock.clock_seconds(zero, hours_first or cells[0].count(":") == 2)) is None:
                raise OptionError(f"time_zero must be a clock time such as {cells[0]}, 0 or 'first', not '{zero}'.")
            self.origin.notes.append(f"Times are counted from {zero}.")
            return np.round(of_day - offset + clock.DAY * (of_day[0] - offset < -clock.DAY / 2), 9)
        self.origin.notes.append(f"Clock times such as {cells[-1]} are read as the time elapsed.")
        return seconds

    def _refuse_time_of_day(self, cells: Sequence[str], seconds: Floats, first_run: Floats) -> None:
        """A run whose first reading is hours in, or later than it lasts, is more likely timed by the wall clock."""
        start = first_run.min()
        if seconds.max() < clock.DAY and (start >= 6 * 3600 or start > max(np.ptp(first_run), 3600)):
            raise DataError(
                f"{self.place(0)}: '{cells[0]}' may be the time of day or the time elapsed. Set time_zero to when "
                "the reaction began, to 'first' for the first reading, or to 0 if these are elapsed times."
            ).offering(*_ZEROS)

    def _hours_first(self, cells: Sequence[str]) -> bool:
        if not all(clock.has_two_fields(cell) or cell == "0" for cell in cells):
            return False
        if form := re.search(r"\b(h+:m+(?!:)|m+:s+)\b", self.heading.lower()):
            return form[0].startswith("h")
        unit = headings.time_heading(self.heading)[1] or time_unit_named(self.options.time_unit)
        if unit not in ("h", "min", "s"):
            raise DataError(
                f"{self.place(len(cells) - 1)}: '{cells[-1]}' may be minutes:seconds or hours:minutes. "
                "Set time_unit to 'min' for the first or to 'h' for the second."
            ).offering(Choice("Minutes:seconds", "time_unit", "min"), Choice("Hours:minutes", "time_unit", "h"))
        self.origin.notes.append(f"'{cells[-1]}' is read as {'hours:minutes' if unit == 'h' else 'minutes:seconds'}.")
        return unit == "h"


def _since(times: Floats, zero: Floats | float) -> Floats:
    """Without the subtraction's rounding, which would put a reading just before the dose that it was taken at."""
    largest = max(np.abs(times).max(), np.abs(zero).max())
    if not np.any(zero) or not largest < np.inf:
        return times - zero
    return np.round(times - zero, _DIGITS - math.ceil(math.log10(largest)))
