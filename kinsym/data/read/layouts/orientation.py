"""Whether time runs down a table or across it, and what the lines above the table say of its axes."""

from __future__ import annotations

import re

import numpy as np

from kinsym.base.errors import Choice, DataError
from kinsym.data import headings
from kinsym.data.read.layouts.time_evidence import has_no_times, mentions_time
from kinsym.data.read.tables import cells, clock
from kinsym.data.read.tables.header import like_wavelengths
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.units import time_ratio, time_unit_named

_MOST_NAMED = 500  # columns: more are wavelengths
_SETTING = re.compile(
    r"[\W_]*(?:([xy]|time)[ _-]?(?:units?|mode|axis)|unit[ _]?([xy]))\W+(\S.*?)[\s,;\"]*", re.IGNORECASE
)
_TIME_WITH_UNIT = re.compile(r"(?:^|[(,;\t] ?)time ?[(\[](\w+)[)\]](?![\s:=,;]*[0-9])", re.IGNORECASE)
_SPAN = re.compile(r"time\b.*\bover ([0-9.]+) ?([^\W\d]+)", re.IGNORECASE)
_TIME_IN_HEADING = re.compile(
    r"(?:t(?:ime)?\s*[=_]?\s*)?([-+]?[0-9.,]+(?:e[-+]?[0-9]+)?)[\s_]*([^\W\d_]*)", re.IGNORECASE
)
_TIME_IN_NAME = re.compile(r".*?[\s_(@=]([0-9]+(?:[.,][0-9]+)?)[\s_]*([^\W\d_]+)\)?")


def settings_above(sheet: Sheet) -> dict[str, str]:
    """What lines such as 'XUNITS SEC' say, by 'x', 'y' and 'time'."""
    found = (_SETTING.fullmatch(line[:200]) for line in sheet.preamble)
    settings = {(setting[1] or setting[2]).lower(): setting[3] for setting in found if setting}
    if "#GR" in sheet.preamble:  # PerkinElmer lists the units of x and y under this mark
        settings |= zip("xy", sheet.preamble[sheet.preamble.index("#GR") + 1 :], strict=False)
    if settings.get("y") in ("A", "AU"):
        settings["y"] = "absorbance"
    return settings


def time_unit_above(sheet: Sheet, last_time: float) -> str | None:
    settings = settings_above(sheet)
    if unit := time_unit_named(settings.get("time")) or time_unit_named(settings.get("x")):
        return unit
    for cell in sheet.above[:4]:
        score, unit = headings.time_heading(cell)
        if score >= 2 and unit and not time_unit_named(cell):
            return unit
    for found in filter(None, (_TIME_WITH_UNIT.search(line[:200]) for line in sheet.preamble[-2:])):
        if unit := time_unit_named(found[1]):
            return unit
    # '100 time points over 10s' gives the unit only if it agrees with the last time.
    for span in filter(None, (_SPAN.search(line[:200]) for line in sheet.preamble)):
        stated = time_unit_named(span[2])
        length = headings.quantity(span[1])
        for unit in (stated, "s") if stated and length else ():
            if stated and length and abs(length[0] * (time_ratio(stated, unit) or 0) - last_time) < 0.2 * last_time:
                return unit
    return None


def time_in_heading(heading: str) -> tuple[float, str | None] | None:
    """10 and 'min' from '10 min', 't=10min' or 'Abs 10 min'."""
    if cells.is_infinity(re.sub(r"^t(?:ime)?\s*[=_]?\s*", "", heading[:100])):
        return np.inf, None
    found = _TIME_IN_HEADING.fullmatch(heading[:100]) or _TIME_IN_NAME.fullmatch(heading[:100])
    if not found or not (number := headings.quantity(found[1])) or (found[2] and not time_unit_named(found[2])):
        return None
    return number[0], time_unit_named(found[2])


def runs_across(sheet: Sheet, times_given: bool) -> bool:
    """Whether each row is a wavelength or a species, and each column a time."""
    first, *others = sheet.columns
    corner = sheet.with_unit(first)
    tops = [sheet.headings[column] for column in others if sheet.headings[column]]
    tops = [top for top in tops if not cells.is_infinity(top)] or tops
    if any(headings.time_heading(top)[0] >= 2 for top in tops) or (times_given and has_no_times(sheet)):
        return False
    if len(others) < _MOST_NAMED and any(mentions_time(sheet, column) for column in sheet.columns):
        return False
    stamped = [(time_in_heading(top) or (0, None))[1] or clock.is_stamp(top) for top in tops]
    if 2 * sum(map(bool, stamped)) > len(tops) and (headings.time_heading(corner)[0] < 2 or first in sheet.odd):
        # A sample's name may hold a time too, and wavelengths do not begin at zero.
        in_names = not any(clock.is_stamp(top) or _TIME_IN_HEADING.fullmatch(top[:100]) for top in tops)
        from_zero = first not in sheet.odd and not headings.is_axis(corner) and (sheet.numbers[:, first] <= 0).any()
        if not (in_names and from_zero and not headings.axis_unit(corner)):
            return True
    numbered = [found for top in tops if (found := headings.wavelength(top))]
    if 2 * len(numbered) <= len(tops):
        return _is_spectrum(sheet, corner, times_given)
    if any(unit for _, unit in numbered):
        return False
    if first in sheet.odd and np.isnan(sheet.numbers[:, first]).all():
        labelled_by_time = clock.is_stamp(sheet.written(first)[sheet.odd[first][0]])
        return not labelled_by_time and len(numbered) == len(tops)
    return _matrix_runs_across(sheet, corner, np.array([value for value, _ in numbered]))


def _is_spectrum(sheet: Sheet, corner: str, times_given: bool) -> bool:
    if headings.is_axis(corner) or headings.axis_unit(headings.name_and_unit(corner)[1] or ""):
        return True
    if headings.time_heading(corner)[0]:
        return False
    if stated := settings_above(sheet).get("x"):
        return bool(headings.axis_unit(stated) or headings.is_axis(stated))
    if any(headings.is_axis(heading) for heading in sheet.headings[:2]):
        return True
    said = any(re.search(r"spectral data|^\W*spectrum\W*$", line, re.IGNORECASE) for line in sheet.preamble[-3:])
    return times_given or (said and not corner)


def _matrix_runs_across(sheet: Sheet, corner: str, tops: np.ndarray) -> bool:
    side = sheet.numbers[:, sheet.columns[0]]
    side = side[~np.isnan(side)]
    for line in sheet.preamble:  # Glotaran names the axis that it lists above the table
        if explicit := re.fullmatch(r"\W*(time|wavelength) explicit\W*", line.lower()):
            return explicit[1] == "time"
    said = _said_across(corner, sheet.above[1:4])
    tops_fit = like_wavelengths(tops)
    side_fits = like_wavelengths(side)
    if said is False and (tops_fit or not side_fits or len(side) < 3 or side.min() < np.ptp(side) / 8):
        return False
    if said is True and (side_fits or not tops_fit or (side > 0).all()):
        return True
    if said is not False and tops_fit != side_fits and len(side) > 1:
        return side_fits
    if said is None and (tops > 0).all() and (side <= 0).any():
        return False
    raise DataError(
        f"{sheet.name}: it is not clear which axis is time: the top row runs from {tops[0]:g} to {tops[-1]:g} and the "
        f"first column from {side[0] if side.size else 0:g} to {side[-1] if side.size else 0:g}. "
        "Set time_axis to 'down' if the first column is time, or to 'across' if the top row is."
    ).offering(
        Choice("The first column is time", "time_axis", "down"),
        Choice("The top row is time", "time_axis", "across"),
    )


def _said_across(corner: str, over_columns: list[str]) -> bool | None:
    # In 'time\wavelength' the first word names the rows.
    for words in (corner, re.split(r"\s*[\\/|]\s*", corner)[0]):
        if headings.is_axis(words):
            return True
        if headings.time_heading(words)[0]:
            return False
    if headings.name_and_unit(corner)[1] in ("ppm", "eV") or corner in ("ppm", "eV"):
        return True
    for cell in over_columns:
        if headings.is_axis(cell) or headings.time_heading(cell)[0] >= 2:
            return not headings.is_axis(cell)
    return None
