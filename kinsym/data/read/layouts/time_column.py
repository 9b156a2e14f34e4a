"""Which column is time, and its times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import Choice, DataError
from kinsym.base.text import did_you_mean
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.layouts import time_evidence as evidence
from kinsym.data.read.layouts.given_times import ASK_TIMES
from kinsym.data.read.layouts.orientation import time_unit_above
from kinsym.data.read.layouts.timing import TimeReader
from kinsym.data.read.tables import cells, clock
from kinsym.data.read.tables.header import is_monotonic
from kinsym.data.read.tables.sheet import Sheet

_ROW_LABELS = ("", "long name", "model")  # Origin's and Mnova's
_FORMS = "as 0,30,60,... or as 'every 30 s'"


def columns_named(sheet: Sheet, name: str | int) -> list[int]:
    """By heading, with or without its unit, or else by position from 1."""
    text = str(name)
    for spelled in (str, lambda heading: headings.name_and_unit(heading)[0]):
        if found := [column for column in sheet.columns if spelled(sheet.title(column)) == text]:
            return found
    if number := headings.wavelength(text):
        same = [c for c in sheet.columns if (headings.wavelength(sheet.headings[c]) or (None,))[0] == number[0]]
        return same or [column for column in sheet.columns if column + 1 == number[0]]
    return []


def time_columns(sheet: Sheet, options: ReadingOptions, origin: Origin) -> list[int]:
    """One column, or several where curves stand side by side, each with its own times. Row numbers are dropped."""
    origin.used.add("time_column")
    if options.time_column is not None:
        if not (found := columns_named(sheet, options.time_column)):
            hint = did_you_mean(options.time_column, sheet.headings)
            raise DataError(f"{sheet.name}: time_column is '{options.time_column}', but there is no such column.{hint}")
    else:
        found = _headed(sheet, origin) or [_by_position(sheet, origin)]
        if headings.time_heading(sheet.with_unit(found[0]))[0] == 2:
            origin.assumed_time = sheet.headings[found[0]]
    first = sheet.columns[0]
    numbers_rows = sheet.headings[first].lower() in _ROW_LABELS or headings.is_counter(sheet.headings[first])
    labels_runs = sheet.is_text(first) and sheet.headings[first].lower() != "long name"
    if first < found[0] and numbers_rows and any(sheet.headings) and not labels_runs:
        sheet.columns.remove(first)
    return found


def _headed(sheet: Sheet, origin: Origin) -> list[int]:
    scores = {column: headings.time_heading(_without_copy_number(sheet, column))[0] for column in sheet.columns}
    best = max(2, *scores.values())
    found = [column for column, score in scores.items() if score == best]
    found = found or [column for column in sheet.columns if evidence.mentions_time(sheet, column)]
    if "max" in map(str.lower, sheet.headings):
        found = [column for column in found if sheet.headings[column].lower() != "min"]
    if any(sheet.headings[column] != "t" for column in found):
        found = [column for column in found if sheet.headings[column] != "t"]  # beside 'time', it is something else
    if len(found) < 2:
        return found
    plain = [column for column in found if column not in sheet.odd]
    if (
        all(later - earlier > 1 for earlier, later in zip(found, found[1:], strict=False))
        and found[-1] < sheet.columns[-1]
    ):
        return found
    if len(plain) > 1 and not all(_are_proportional(sheet, plain[0], other) for other in plain[1:]):
        names = " and ".join(f"'{sheet.title(column)}'" for column in plain[:3])
        raise DataError(
            f"{sheet.name}: {names} are all headed as time, but differ. Choose one with time_column."
        ).offering(*as_time(sheet, plain))
    chosen = (plain or found)[0]
    sheet.columns = [column for column in sheet.columns if column == chosen or column not in found]
    origin.notes.append(f"Of several columns of time, '{sheet.title(chosen)}' is used.")
    return [chosen]


def _without_copy_number(sheet: Sheet, column: int) -> str:
    """'time' for the 'time.1' or 'time2' of a second curve."""
    heading = sheet.with_unit(column)
    stem = heading.rstrip("0123456789").rstrip("._ ")
    return stem if len(stem) > 1 else heading


def _are_proportional(sheet: Sheet, first: int, second: int) -> bool:
    one, other = np.nan_to_num(sheet.numbers[:, [first, second]]).T
    with np.errstate(all="ignore"):
        return bool(np.allclose(one / np.abs(one).max(), other / np.abs(other).max(), atol=0.01))


def _by_position(sheet: Sheet, origin: Origin) -> int:
    usable = [column for column in sheet.columns if not headings.is_experiment(sheet.headings[column])]
    if not usable:
        raise DataError(f"{sheet.name}: there is no column of time.")
    first = next(
        (column for column in usable if evidence.has_stamps(sheet, column) or not sheet.is_text(column)), usable[0]
    )
    heading = sheet.headings[first]
    numbers = sheet.numbers[:, first]
    ask = f"Set time_column to {first + 1} if it is time, or else to the column that is. If none is, give times"
    if evidence.counts_rows(sheet, first):
        following = usable[usable.index(first) + 1 :]
        if len(following) > 1 and heading and evidence.is_abscissa(sheet, following[0]):
            return following[0]
        if sheet.recast:
            raise DataError(
                f"{sheet.name}: holds {len(numbers)} reads but not their times. Give times, {_FORMS}."
            ).offering(ASK_TIMES)
        raise DataError(
            f"{sheet.name}: no column is headed as time, and the first may be the times or only numbers for the rows. "
            f"{ask}, {_FORMS}."
        ).offering(*as_time(sheet, usable), ASK_TIMES)
    top = sheet.numbers[0, [column for column in usable if column >= first]]
    if not any(sheet.headings) and first != usable[0] and len(top) > 2 and is_monotonic(top):
        raise DataError(
            f"{sheet.name}: no column is headed as time, and the first row ({top[0]:g}, {top[1]:g}, ...) may be the "
            f"times. Set time_axis to 'across' if it is, or else time_column to the column that is."
        ).offering(Choice("The top row is time", "time_axis", "across"), *as_time(sheet, usable))
    if first not in sheet.odd and not headings.time_heading(sheet.with_unit(first))[1]:
        stated = time_unit_above(sheet, float(np.fmax.reduce(numbers)))
        is_reading = evidence.is_reading(sheet, first)
        if is_reading or not (stated or evidence.run_forward(numbers)):
            shown = ", ".join(f"{number:g}" for number in numbers[:4])
            why = "is headed like the readings" if is_reading else "does not rise as times do"
            raise DataError(
                f"{sheet.name}: no column is headed as time, and the first ({shown}, ...) {why}. {ask}, {_FORMS}."
                + " If each row is a run with its own value of it, name that value with vary." * bool(heading)
            ).offering(
                *as_time(sheet, usable),
                ASK_TIMES,
                Choice("Each row is a run, which varies", "vary", "[G]0", is_example=True),
            )
    if heading and not headings.time_heading(sheet.with_unit(first))[0]:
        origin.assumed_time = sheet.with_unit(first)
    elif heading:
        origin.time_by_unit = sheet.with_unit(first)
    return first


def times_in(
    sheet: Sheet, column: int, options: ReadingOptions, origin: Origin, runs: Sequence[str] | None
) -> tuple[Floats, str | None]:
    """NaN where a row has no time."""
    sheet.refuse_limits([column])
    times = sheet.numbers[:, column].copy()
    heading = sheet.with_unit(column)
    odd = sheet.odd.get(column, [])
    present = ~np.isnan(times)
    if odd:
        written = sheet.written(column)
        times[[row for row in odd if cells.is_infinity(written[row])]] = np.inf
        odd = [row for row in odd if times[row] != np.inf]
    present[odd] = True
    rows = np.flatnonzero(present)
    if not rows.size and np.isinf(times).any():
        return times, headings.time_heading(heading)[1]
    if not rows.size:
        raise DataError(f"{sheet.name}: the column of time, '{sheet.title(column)}', is empty.")
    reader = TimeReader(
        heading, lambda at: sheet.place(int(rows[at])), options, origin, runs and [runs[r] for r in rows.tolist()]
    )
    if not odd:
        times[rows], unit = reader.from_numbers(times[rows])
        unit = unit or (heading if heading in ("s", "ms", "ns", "ps") else None)
        return times, unit or time_unit_above(sheet, times[rows].max())
    stamped = any(cells.kind_of(written[row]) == cells.STAMP for row in odd)
    strange = [r for r in odd if not (clock.is_stamp(written[r]) or (stamped and clock.last_duration_in(written[r])))]
    if strange or 2 * len(odd) < len(rows):
        raise DataError(sheet.complaint(column, (strange or odd)[0]))
    times[rows], unit = reader.from_stamps(_with_dates(sheet, column, [written[row] for row in rows], rows))
    return times, unit


def _with_dates(sheet: Sheet, column: int, stamps: list[str], rows: np.ndarray) -> list[str]:
    """Join a column of dates and the column of clock times beside it."""
    for other in (column - 1, column + 1):
        if other in sheet.columns and evidence.has_stamps(sheet, other):
            written = sheet.written(other)
            beside = [written[row] for row in rows]
            dates, clocks = (stamps, beside) if clock.is_date(stamps[0]) else (beside, stamps)
            dates = [date.removesuffix(" 00:00:00") for date in dates]
            if all(clock.is_date(date) and ":" not in date for date in dates) and not clock.is_date(clocks[0]):
                sheet.columns.remove(other)
                return [f"{date} {time}" for date, time in zip(dates, clocks, strict=True)]
    return stamps


def as_time(sheet: Sheet, columns: list[int]) -> list[Choice]:
    """The first few, as answers to which column is time."""
    return [Choice(f"{sheet.title(column)} is time", "time_column", column + 1) for column in columns[:4]]
