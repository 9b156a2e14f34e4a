"""What a layout yields, and which of a table's rows and columns go into it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin, Readings
from kinsym.data.read import ReadingOptions
from kinsym.data.read.layouts.labels import over_columns
from kinsym.data.read.layouts.orientation import settings_above
from kinsym.data.read.tables.sheet import Sheet

_NO_TIME = "Fill in its time. If the values belong to another column of times, head that one 'time' too."


@dataclass
class Contents:
    times: Floats
    values: Readings
    channels: list[Any]
    time_unit: str | None = None
    runs: list[str] | None = None


def numeric_columns(sheet: Sheet, columns: list[int], origin: Origin) -> list[int]:
    """Columns of text are set aside, as are scribbles beside the table, where there is no heading."""
    headed = any(sheet.headings)
    aside = [
        column
        for column in columns
        if column in sheet.odd
        and not headings.wavelength(sheet.headings[column])
        and (sheet.is_text(column) or (headed and not sheet.headings[column]))
    ]
    origin.text_columns |= {sheet.title(column): sheet.complaint(column) for column in aside}
    for column in _numbers_in_the_margin(sheet, columns, aside):
        origin.text_columns[sheet.title(column)] = f"{sheet.name}: '{sheet.title(column)}' stands beside the table."
        aside.append(column)
    if aside:
        origin.notes.append(f"Columns of text are left out: {', '.join(sheet.title(column) for column in aside)}.")
    return [column for column in columns if column not in aside]


def _numbers_in_the_margin(sheet: Sheet, columns: list[int], texts: list[int]) -> list[int]:
    """A remark such as 'k =, 0.5' in the row of headings does not begin a wavelength's column."""
    labelled = [column for column in columns if column - 1 in texts or (column and not sheet.headings[column - 1])]
    return [
        column
        for column in labelled
        if column > columns[0]
        and headings.wavelength(sheet.headings[column])
        and 2 * np.isnan(sheet.numbers[:, column]).sum() > len(sheet.numbers)
    ]


def channels_of(sheet: Sheet, columns: list[int], origin: Origin) -> list[Any]:
    names = [sheet.title(column) for column in columns]
    origin.above = over_columns(sheet, columns)
    if len(columns) == 1 and not any(sheet.headings) and (stated := settings_above(sheet).get("y")):
        names = [stated.lower()]
    for name, column in zip(names, columns, strict=True):
        unit = sheet.units.get(column)
        if unit and headings.wavelength(name):
            origin.axis_unit = headings.axis_unit(unit)
        elif unit and origin.units.setdefault(name, unit) != unit:
            raise DataError(f"{sheet.name}: two columns '{name}' have different units. Give both in one unit.")
    if not origin.axis_unit:
        above = [line[:200] for line in (*sheet.above[:4], *sheet.preamble) if headings.is_axis(line[:200])]
        origin.axis_unit = next(filter(None, map(headings.axis_unit, above)), None)
    return names


def rows_with_time(
    sheet: Sheet,
    column: int,
    times: Floats,
    values: Readings,
    columns: list[int],
    options: ReadingOptions,
    is_time: bool = True,
) -> np.ndarray:
    kept = ~np.isnan(times)
    if not kept.all():
        if len(columns) == values.shape[1] and any(sheet.headings):
            values = values[:, [bool(sheet.headings[at]) for at in columns]]
        written = sheet.written(column)
        for row in np.flatnonzero(~kept & ~np.isnan(values).all(axis=1)).tolist():
            if written[row] not in options.missing:
                remedy = _NO_TIME if is_time else "Fill it in."
                raise DataError(
                    f"{sheet.place(row)}: this row has values but nothing under '{sheet.title(column)}'. {remedy}"
                )
    return kept
