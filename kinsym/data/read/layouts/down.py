"""Tables whose rows are times: a column for each channel, curves side by side, or one value to a row."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.layouts.contents import Contents, channels_of, numeric_columns, rows_with_time
from kinsym.data.read.layouts.given_times import given_times
from kinsym.data.read.layouts.labels import labels_beside, labels_over, spread
from kinsym.data.read.layouts.long_tables import long_layout, wells_described, widen
from kinsym.data.read.layouts.side_by_side import side_by_side, stacked
from kinsym.data.read.layouts.time_column import time_columns, times_in
from kinsym.data.read.layouts.time_evidence import has_no_times
from kinsym.data.read.tables.header import is_one_scale
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.wells import names_plates


def read_down(sheet: Sheet, options: ReadingOptions, origin: Origin) -> Contents:
    if options.time_column is None and _holds_only_spectra(sheet):
        origin.timeless = True
        origin.notes.append("Each row is a spectrum, and no column is time.")
        return Contents(
            np.zeros(len(sheet.numbers)), sheet.readings(sheet.columns), channels_of(sheet, sheet.columns, origin)
        )
    if options.times is not None and has_no_times(sheet):
        return _untimed(sheet, options, origin)
    timed = time_columns(sheet, options, origin)
    runs = _experiment_names(sheet, timed, origin)
    if len(timed) > 1:
        return side_by_side(sheet, timed, options, origin, runs)
    times, unit = times_in(sheet, timed[0], options, origin, runs)
    origin.notes.append(f"Time is '{sheet.title(timed[0])}'" + (f", in {unit}." if unit else "; no unit is stated."))
    return read_rows(sheet, timed[0], times, options, origin, unit, runs)


def read_rows(
    sheet: Sheet,
    key: int,
    times: Floats,
    options: ReadingOptions,
    origin: Origin,
    unit: str | None = None,
    runs: list[str] | None = None,
) -> Contents:
    """The columns beside the `key`, which holds the times or what a series varies."""
    runs = runs or _experiment_names(sheet, [key], origin)
    sheet.columns.remove(key)
    layout = long_layout(sheet, times)
    described = wells_described(sheet, layout, origin) if layout else {}
    runs = runs or _labelled_runs(sheet, [c for c in sheet.columns if not layout or c not in layout], times, origin)
    columns = numeric_columns(sheet, [c for c in sheet.columns if not layout or c not in layout], origin)
    if not layout and not columns:
        raise DataError(next(iter(origin.text_columns.values()), f"{sheet.name}: there are times, but no values."))
    values = sheet.readings(columns)
    channels = channels_of(sheet, columns, origin)
    kept = rows_with_time(
        sheet, key, times, sheet.readings([layout.value]) if layout else values, columns, options, not origin.varied
    )
    if layout:
        rows, values, channels = widen(sheet, layout, np.flatnonzero(kept), times, values, channels, runs, origin)
        origin.above = [described.get(channel, []) for channel in channels] if described else []
        return Contents(times[rows], values, channels, unit, runs and [runs[row] for row in rows])
    if not kept.all():
        times = times[kept]
        values = values[kept]
        runs = runs and [runs[row] for row in np.flatnonzero(kept)]
    if not runs and (labels := labels_over(sheet, columns, [key])):
        return stacked([(times, values)], [columns], labels, sheet, unit, origin)
    return Contents(times, values, channels, unit, runs)


def _untimed(sheet: Sheet, options: ReadingOptions, origin: Origin) -> Contents:
    if headings.is_counter(sheet.headings[sheet.columns[0]]):
        del sheet.columns[0]
    columns = numeric_columns(sheet, sheet.columns, origin)
    times, unit = given_times(len(sheet.numbers), "rows of readings", options, origin)
    return Contents(times, sheet.readings(columns), channels_of(sheet, columns, origin), unit)


def _labelled_runs(sheet: Sheet, columns: list[int], times: Floats, origin: Origin) -> list[str] | None:
    found = {c: labels for c in columns if sheet.is_text(c) and (labels := labels_beside(sheet, c, times))}
    for column in (column for column in columns if names_plates(sheet.headings[column])):
        if all(plates := sheet.written(column)) and len(set(plates)) > 1:
            found = {column: [f"plate {each}" if each.isdecimal() else str(each) for each in plates]} | found
    if not found:
        return None
    sheet.columns = [column for column in sheet.columns if column not in found]
    names = " and ".join(f"'{sheet.title(column)}'" for column in found)
    origin.notes.append(f"The labels under {names} tell the experiments apart.")
    return [", ".join(labels) for labels in zip(*found.values(), strict=True)]


def _holds_only_spectra(sheet: Sheet) -> bool:
    if not headings.wavelength(sheet.headings[sheet.columns[0]]):
        return False
    tops = [headings.wavelength(sheet.headings[column]) for column in sheet.columns]
    return is_one_scale(np.array([top[0] if top else np.nan for top in tops]))


def _experiment_names(sheet: Sheet, timed: list[int], origin: Origin) -> list[str] | None:
    found = [c for c in sheet.columns if headings.is_experiment(sheet.headings[c]) and c not in timed]
    if not found:
        return None
    if len(found) > 1:
        raise DataError(f"{sheet.name}: two columns are headed 'experiment'. Keep one.")
    sheet.columns.remove(found[0])
    names = [str(name) for name in sheet.written(found[0])]
    if not names[0]:
        raise DataError(f"{sheet.place(0)}: this row belongs to no experiment. Fill in the column 'experiment'.")
    if not all(names):
        origin.notes.append("A blank under 'experiment' continues the experiment above.")
    return spread(names)
