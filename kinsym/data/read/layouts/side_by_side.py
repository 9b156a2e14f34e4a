"""Curves that stand side by side, each with its own times or under its own label."""

from __future__ import annotations

from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.base.text import listed
from kinsym.data.measurements import Origin, Readings
from kinsym.data.read import ReadingOptions, files
from kinsym.data.read.layouts.contents import Contents, channels_of, numeric_columns, rows_with_time
from kinsym.data.read.layouts.labels import labels_over
from kinsym.data.read.layouts.time_column import as_time, times_in
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.units import in_time_unit, time_ratio


def side_by_side(
    sheet: Sheet, timed: list[int], options: ReadingOptions, origin: Origin, runs: list[str] | None
) -> Contents:
    """Each curve has its own column of time to its left. They are stacked, unless their times are the same."""
    curves = []
    for column, end in zip(timed, [*timed[1:], len(sheet.headings)], strict=True):
        columns = numeric_columns(sheet, [c for c in sheet.columns if column < c < end], origin)
        title = "".join(sheet.above[column : column + 1])
        if len(columns) == 1 and title and all(sheet.above[c : c + 1] not in ([], [""]) for c in timed):
            sheet.headings[columns[0]] = title  # the sample's name stands over its pair of columns
        times, unit = times_in(sheet, column, options, origin, runs)
        curves.append(
            (times, unit, columns, rows_with_time(sheet, column, times, sheet.readings(columns), columns, options))
        )
    leading = [column for column in sheet.columns if column < timed[0]]
    if runs or numeric_columns(sheet, leading, origin):
        raise DataError(f"{sheet.name}: several columns are headed as time. Choose one with time_column.").offering(
            *as_time(sheet, timed)
        )
    unit = curves[0][1]
    if any(own != unit and not (own and unit and time_ratio(own, unit)) for _, own, _, _ in curves):
        raise DataError(f"{sheet.name}: the columns of time do not state the same unit. Head them alike.")
    each = [
        (in_time_unit(times, own, unit) if own != unit and own and unit else times)[kept]
        for times, own, _, kept in curves
    ]
    columns = [column for _, _, own, _ in curves for column in own]
    if labels := labels_over(sheet, columns, timed):
        readings = [(times, sheet.readings(own)[kept]) for times, (_, _, own, kept) in zip(each, curves, strict=True)]
        return stacked(readings, [own for _, _, own, _ in curves], labels, sheet, unit, origin)
    together = all(np.array_equal(times, each[0]) for times in each)
    times = each[0] if together else np.concatenate(each)
    files.check_values(sheet.name, len(times) * len(columns))
    values = np.full((len(times), len(columns)), np.nan, float if sheet.censored is None else complex)
    row = 0
    at = 0
    for _, _, own, kept in curves:
        values[row : row + kept.sum(), at : at + len(own)] = sheet.readings(own)[kept]
        row = row + (0 if together else kept.sum())
        at = at + len(own)
    origin.notes.append(f"{len(timed)} curves stand side by side, each with its own times.")
    return Contents(times, values, channels_of(sheet, columns, origin), unit)


def stacked(
    curves: list[tuple[Floats, Readings]],
    columns: list[list[int]],
    labels: list[str],
    sheet: Sheet,
    unit: str | None,
    origin: Origin,
) -> Contents:
    """Each label's columns as an experiment, with one channel for a heading that they share."""
    titles = iter(channels_of(sheet, [column for own in columns for column in own], origin))
    label = iter(labels)
    slots: dict[tuple[Any, int], int] = {}
    parts = []
    for times, values in curves:
        groups: dict[str, list[tuple[int, Any]]] = {}
        for k in range(values.shape[1]):
            groups.setdefault(next(label), []).append((k, next(titles)))
        for name, group in groups.items():
            own = [title for _, title in group]
            places = [slots.setdefault((title, own[:k].count(title)), len(slots)) for k, title in enumerate(own)]
            parts.append((name, times, values[:, [k for k, _ in group]], places))
    files.check_values(sheet.name, sum(len(times) for _, times, _, _ in parts) * len(slots))
    blocks = [np.full((len(times), len(slots)), np.nan, values.dtype) for _, times, values, _ in parts]
    for block, (_, _, values, places) in zip(blocks, parts, strict=True):
        block[:, places] = values
    origin.above = []
    origin.notes.append(
        f"The labels over the columns tell the experiments apart: {listed([*dict.fromkeys(labels)], 6)}."
    )
    runs = [name for name, times, _, _ in parts for _ in times]
    times = np.concatenate([times for _, times, _, _ in parts])
    return Contents(times, np.vstack(blocks), [title for title, _ in slots], unit, runs)
