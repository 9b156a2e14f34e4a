"""Tables with no time: the values of a series stand where the times would."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.layouts import time_evidence as evidence
from kinsym.data.read.layouts.across import curve_columns, rows_as_channels
from kinsym.data.read.layouts.contents import Contents
from kinsym.data.read.layouts.down import read_rows
from kinsym.data.read.layouts.orientation import runs_across, time_in_heading
from kinsym.data.read.layouts.time_column import columns_named
from kinsym.data.read.tables import clock
from kinsym.data.read.tables.header import like_wavelengths
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.runs.amounts import amount_of
from kinsym.data.units import amount_ratio, is_unit

NamesValue = Callable[[str], object]  # whether a heading stands for a value of the mechanism
_CORNER = re.compile(r"\s*[\\|]\s*|\s*/\s*(?=[wW]ave|\[|λ)|(?<=[)h])\s*/\s*(?![^()]*\))")


def read_series(sheet: Sheet, options: ReadingOptions, origin: Origin, names_value: NamesValue) -> Contents | None:
    """None if the table is in time, or if its values are to come from the option `times`."""
    first = _first_column(sheet)
    corner = sheet.with_unit(first) if sheet.headings[first] else ""
    parts = _CORNER.split(corner, maxsplit=1)
    if len(parts) < 2 or not any(map(headings.is_axis, parts)):
        parts = [corner]
    if options.vary:
        return _as_asked(sheet, first, parts, options, origin)
    across = len(parts) > 1 and headings.is_axis(parts[0])  # the first word names the rows
    if options.time_column is not None or options.times is not None or not (corner and names_value(parts[across])):
        return None
    if _has_time(sheet, first, parts, options):
        return None
    return _read(
        sheet, first, parts[across], across if parts[1:] else _is_across(sheet, first, options), options, origin
    )


def _first_column(sheet: Sheet) -> int:
    """After the names of the samples, and the numbers of the rows."""
    for column in sheet.columns[:-1]:
        heading = sheet.headings[column]
        named = sheet.is_text(column) and not evidence.has_stamps(sheet, column)
        if not (evidence.counts_rows(sheet, column) or named or headings.is_experiment(heading)):
            return column
    return sheet.columns[0]


def _has_time(sheet: Sheet, first: int, corner: list[str], options: ReadingOptions) -> bool:
    """'tau (ms)' heads times even if tau is a value. So does the top row, where each row is a run."""
    if evidence.has_stamps(sheet, first) or any(headings.time_heading(part)[0] for part in corner):
        return True
    others = [column for column in sheet.columns if column != first]
    tops = [sheet.headings[column] for column in others]
    if 2 * sum(bool(clock.is_stamp(top) or (time_in_heading(top) or (0, None))[1]) for top in tops) > len(tops):
        return True
    if options.runs not in (None, "sheets") and _is_across(sheet, first, options):
        return True
    return any(
        headings.time_heading(sheet.with_unit(column))[0] >= 2 or evidence.mentions_time(sheet, column)
        for column in others
    )


def _is_across(sheet: Sheet, first: int, options: ReadingOptions) -> bool:
    """Whether the corner names the top row, as it does where only the first column could be wavelengths."""
    if options.time_axis:
        return options.time_axis == "across"
    tops = [headings.quantity(sheet.headings[column]) for column in sheet.columns if column > first]
    if len(tops) < 2 or not all(tops):
        return False
    side = sheet.numbers[:, first]
    numbers = np.array([top[0] for top in tops if top and top[1] != "nm"])
    is_scan = like_wavelengths(side) and side.min() > np.ptp(side) / 8
    return is_scan and len(numbers) == len(tops) and not like_wavelengths(numbers)


def _as_asked(sheet: Sheet, first: int, corner: list[str], options: ReadingOptions, origin: Origin) -> Contents | None:
    name, unit = headings.name_and_unit(options.vary or "")
    origin.used.add("vary")
    if options.times is not None:
        origin.varied = options.vary
        return None
    if any(headings.time_heading(sheet.with_unit(column))[0] == 3 for column in sheet.columns):
        raise DataError(f"{sheet.name}: this table has a column of time, so it is no series. Leave out vary.")
    if named := columns_named(sheet, options.vary or "") or columns_named(sheet, name):
        first = named[0]
        stated = sheet.with_unit(first)
        across = first == sheet.columns[0] and _is_across(sheet, first, options)
    elif options.time_axis or len(corner) > 1:
        across = options.time_axis == "across" if options.time_axis else headings.is_axis(corner[0])
        stated = corner[across] if len(corner) > 1 else "" if across else corner[0]
    else:
        across = headings.is_axis(corner[0]) or (not corner[0] and runs_across(sheet, False))
        stated = "" if across else corner[0]
    own = headings.name_and_unit(stated)[1]
    unit = own if own and is_unit(own) else unit
    return _read(sheet, first, f"{name} ({unit})" if unit else name, across, options, origin)


def _read(sheet: Sheet, column: int, heading: str, across: bool, options: ReadingOptions, origin: Origin) -> Contents:
    origin.varied = heading
    if across:
        return _read_across(sheet, heading, origin)
    origin.notes.append(f"No column is time: '{sheet.title(column)}' is what the series varies.")
    sheet.columns = [c for c in sheet.columns if c >= column or not evidence.counts(sheet.numbers[:, c])]
    return read_rows(sheet, column, sheet.block([column])[:, 0], options, origin)


def _read_across(sheet: Sheet, heading: str, origin: Origin) -> Contents:
    side, columns = curve_columns(sheet, origin)
    name, unit = headings.name_and_unit(heading)
    amounts = [amount_of(sheet.headings[column]) for column in columns]
    unit = next((each.unit for each in amounts if each and each.unit), unit)
    positions = []
    for column, amount in zip(columns, amounts, strict=True):
        ratio = amount_ratio(amount.unit, unit) if amount and amount.unit and unit else 1
        if amount is None or ratio is None:
            title = sheet.title(column)
            raise DataError(
                f"{sheet.name}: the heading '{title}' is not a value of {name}{f' in {unit}' if unit else ''}. "
                f"Correct it, drop it with columns '{title}=', or give all the values as times."
            )
        positions.append(amount.value * float(ratio))
    origin.varied = f"{name} ({unit})" if unit else name
    origin.notes.append(f"No row is time: the top one holds {name}, which the series varies.")
    values, channels = rows_as_channels(sheet, side, columns, origin)
    if headings.name_and_unit(sheet.with_unit(side))[0] == name:
        origin.axis_unit = None
    return Contents(np.array(positions), values, channels)
