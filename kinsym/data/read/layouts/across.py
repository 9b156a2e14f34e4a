"""Tables whose columns are times: spectra side by side, or a row for each species."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin, Readings
from kinsym.data.read import ReadingOptions
from kinsym.data.read.layouts.contents import Contents
from kinsym.data.read.layouts.given_times import written_times
from kinsym.data.read.layouts.orientation import settings_above, time_in_heading, time_unit_above
from kinsym.data.read.layouts.timing import TimeReader
from kinsym.data.read.tables import clock
from kinsym.data.read.tables.sheet import Sheet

# Fibre spectrometers save the counts that an absorbance was worked out from beside it.
_RAW_COUNTS = re.compile(r"(?:dark|ref(?:erence)?)\b", re.IGNORECASE)


def read_across(sheet: Sheet, options: ReadingOptions, origin: Origin) -> Contents:
    side, columns = curve_columns(sheet, origin)
    values, channels = rows_as_channels(sheet, side, columns, origin)
    origin.notes.append("Time runs across the table." if len(columns) > 1 else "One spectrum.")
    top = sheet.headings[columns[0]]
    if len(columns) == 1 and (clock.is_stamp(top) or (time_in_heading(top) or (0, None))[1]):
        origin.stamps.append(top)
    elif options.times is None and (timed := _times(sheet, side, columns, options, origin)):
        return Contents(timed[0], values, channels, timed[1])
    origin.timeless = True
    return Contents(np.zeros(len(columns)), values, channels)


def rows_as_channels(sheet: Sheet, side: int, columns: list[int], origin: Origin) -> tuple[Readings, list[Any]]:
    channels, kept = _channels(sheet, side)
    values = sheet.readings(columns)
    origin.axis_unit = headings.axis_unit(f"{sheet.with_unit(side)} {settings_above(sheet).get('x', '')}")
    return np.ascontiguousarray((values if kept.all() else values[kept]).T), channels


def curve_columns(sheet: Sheet, origin: Origin) -> tuple[int, list[int]]:
    """The column that labels the rows, and those that hold a spectrum each."""
    axes = [column for column in sheet.columns if headings.is_axis(sheet.headings[column])] or sheet.columns[:1]
    # Wavenumbers beside the wavelengths are the same axis over again.
    restated = [c for c in axes[1:2] if c == axes[0] + 1 and sheet.headings[c] != sheet.headings[axes[0]]]
    if restated:
        origin.notes.append(f"'{sheet.title(restated[0])}' is left out, and '{sheet.title(axes[0])}' is used.")
        sheet.columns.remove(axes.pop(1))
    for other in axes[1:]:
        check_same_wavelengths(
            sheet.block(axes[:1])[:, 0], sheet.block([other])[:, 0], f"{sheet.name}: column {other + 1}"
        )
    columns = [column for column in sheet.columns if column > axes[0] and column not in axes]
    headed = any(sheet.headings[column] for column in columns)
    aside = [column for column in columns if _is_aside(sheet, column, headed, paired=len(axes) > 1)]
    absorbances = [column for column in columns if headings.is_absorbance(sheet.headings[column])]
    if len(absorbances) == 1 and any(_RAW_COUNTS.match(sheet.headings[column]) for column in columns):
        aside = [column for column in columns if column not in absorbances]
    last = max((column for column in columns if sheet.headings[column]), default=0)
    if bare := [column for column in aside if column < last and not sheet.headings[column] and column not in sheet.odd]:
        raise DataError(f"{sheet.name}: column {bare[0] + 1} has values but no heading. Give it one, or remove it.")
    if any(re.match(r"%\s?T|T\s?\(?%|transmi", sheet.headings[column], re.IGNORECASE) for column in columns):
        origin.notes.append("The values are headed as transmittance, which is not linear in concentration.")
    if aside:
        origin.notes.append(f"Not spectra, and left out: {', '.join(sheet.title(column) for column in aside[:8])}.")
    if len(aside) == len(columns):
        raise DataError(sheet.complaint(aside[0]) if aside and aside[0] in sheet.odd else f"{sheet.name}: no values.")
    return axes[0], sorted(set(columns) - set(aside))


def check_same_wavelengths(first: Floats, other: Floats, what: str) -> None:
    """A scanning instrument's wavelengths wander a little from scan to scan; a tenth of a step is let pass."""
    steps = np.abs(np.diff(first[~np.isnan(first)]))
    slack = 0.1 * np.median(steps) if steps.size else 0.0
    if first.shape != other.shape or not np.allclose(first, other, rtol=0, atol=slack, equal_nan=True):
        raise DataError(
            f"{what} has other wavelengths than the first spectrum. Export all with the same range and step."
        )


def _is_aside(sheet: Sheet, column: int, headed: bool, paired: bool) -> bool:
    heading = sheet.headings[column]
    if paired and re.match("baseline", "".join(sheet.above[column - 1 : column]), re.IGNORECASE):
        return True
    if heading and (time_in_heading(heading) or clock.is_stamp(heading)):
        return False
    return (headed and not heading) or headings.deviation_of(heading) is not None or sheet.is_text(column)


def _channels(sheet: Sheet, side: int) -> tuple[list[Any], np.ndarray]:
    if sheet.is_text(side) and not headings.is_axis(sheet.headings[side]):
        labels: list[Any] = sheet.written(side)
        kept = np.array([bool(label) for label in labels])
    else:
        labels = sheet.block([side])[:, 0].tolist()
        kept = ~np.isnan(labels)
    if not kept.all() and (lost := ~kept & ~np.isnan(sheet.numbers).all(axis=1)).any():
        raise DataError(
            f"{sheet.place(int(lost.argmax()))}: this row has values but no wavelength or name. Fill it in."
        )
    return [label for label, keep in zip(labels, kept, strict=True) if keep], kept


def _times(
    sheet: Sheet, side: int, columns: list[int], options: ReadingOptions, origin: Origin
) -> tuple[Floats, str | None] | None:
    tops = [sheet.headings[column] for column in columns]
    corner = [
        part
        for part in re.split(r"\s*\\\s*|\s*/\s*(?=[tT]ime)", sheet.with_unit(side))
        if headings.time_heading(part)[0]
    ]
    reader = TimeReader("".join(corner[:1]), lambda at: f"{sheet.name}, column {columns[at] + 1}", options, origin)
    if all(clock.is_stamp(top) for top in tops):
        return reader.from_stamps(tops)
    if any(map(clock.is_stamp, tops)) and all(clock.clock_seconds(top) is not None for top in tops):
        return reader.from_stamps(tops)
    found = [time for top in tops if (time := time_in_heading(top))]
    if len(found) < len(tops):
        if 2 * len(found) > len(tops):
            odd = next(top for top in tops if not time_in_heading(top))
            raise DataError(
                f"{sheet.name}: the heading '{odd}' is not a time. Correct it, or drop it with columns '{odd}='."
            )
        return None
    times, unit = written_times(tops, reader)
    return times, unit or time_unit_above(sheet, times.max(initial=0.0, where=times < np.inf))
