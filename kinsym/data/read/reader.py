"""Read measurements from a file, a folder or a table in memory."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, OptionError, without
from kinsym.base.options import DEFAULTS, checked_options
from kinsym.base.text import did_you_mean
from kinsym.data import headings
from kinsym.data.measurements import Data, Origin, adopt, as_readings
from kinsym.data.read import READING, ReadingOptions, files
from kinsym.data.read.layouts import series
from kinsym.data.read.layouts.across import curve_columns, read_across
from kinsym.data.read.layouts.contents import Contents
from kinsym.data.read.layouts.down import read_down
from kinsym.data.read.layouts.labels import name_columns
from kinsym.data.read.layouts.long_tables import name_bare_triplets
from kinsym.data.read.layouts.orientation import runs_across
from kinsym.data.read.layouts.time_column import columns_named
from kinsym.data.read.layouts.varied import NamesValue, read_series
from kinsym.data.read.tables.frames import with_rows_counted
from kinsym.data.read.tables.opening import open_sheets
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.units import in_time_unit, time_ratio, time_unit_named

_NEEDS = {
    "runs": "the data are not in a workbook, and only a fit makes runs of columns",
    "times": "the data hold their own times",
    "sheet": "the data are not in a workbook",
    "date_order": "the times are not dates",
    "time_zero": "no times are read from a table",
    "time_column": "no table has a column of time",
    "time_window": "it reaches no experiment",
    "at": "the data are in time, and only the rows of a series are read at one time",
    "response": "the mechanism has no line such as 'response measured(irf, shift)'",
    "sigma": "it reaches no experiment",
    "concentration_unit": "columns are converted only once a mechanism names them, in kinsym.fit",
}


def read(
    source: Any, *, name: str | None = None, set: Mapping[str, float] | None = None, sigma: Any = None, **options: Any
) -> Data:
    """Read a text file, a workbook, a folder of spectra, a DataFrame or a mapping of columns.

    The layout is worked out from the content, and `notes` on the result says how. Where it is ambiguous, the error
    names the option that settles it: times, time_unit, time_zero, time_column, time_axis, vary, columns, missing,
    decimal, delimiter, date_order, encoding, sheet or table. `name`, `set` and `sigma` are as for `Data`.
    """
    given = checked_options(options)
    if other := [option for option in given if option not in READING]:
        raise OptionError(f"{other[0]} is an option of fit, not of read. Pass it to kinsym.fit.")
    if files.is_path(source) and files.path_of(source).lower().endswith(".toml"):
        raise DataError(f"{source}: a study holds several experiments. Pass it straight to kinsym.fit.")
    data, *more = read_all(source, ReadingOptions(**given))
    if more:
        each = "sheets" if data._origin.sheet else "files"
        raise DataError(f"Each of these {each} has its own times. Read them one by one, or pass them to kinsym.fit.")
    check_used(given, data._origin.used, f"{data._origin.name}: ")
    details = checked_options({"set": set, "sigma": sigma}) | ({} if name is None else {"name": str(name)})
    return _remade(data, _contents_of(data), details) if details else data


def read_all(source: Any, options: ReadingOptions, names_value: NamesValue = headings.is_initial) -> list[Data]:
    """One Data, unless the source is several files that each hold a run."""
    if isinstance(source, Data):
        return [_adjusted(source, options) if options.columns or options.time_unit or options.vary else source]
    source = with_rows_counted(source, lambda heading: options.vary or names_value(heading))
    listed = isinstance(source, list | tuple) and bool(source) and all(map(files.is_path, source))
    if not listed and not (files.is_path(source) and os.path.isdir(files.path_of(source))):
        parts = [_contents(*opened, options, names_value) for opened in open_sheets(source, options)]
        if len(parts) > 1 and all(origin.timeless and not origin.sheet for _, origin in parts):
            parts[0][1].stamps = [stamp for _, origin in parts for stamp in origin.stamps]
            parts = [(series.joined(parts), parts[0][1])]
        return [_finished(*part, options) for part in parts]
    paths = [files.path_of(path) for path in source] if listed else files.files_in(files.path_of(source))
    parts = [_contents(*opened, options, names_value) for path in paths for opened in open_sheets(path, options)]
    if not all(origin.timeless for _, origin in parts):
        if any(origin.timeless for _, origin in parts):
            timed, bare = (next(o.name for _, o in parts if o.timeless == timeless) for timeless in (False, True))
            raise DataError(f"{bare} is a spectrum with no time, but {timed} has times. Keep the two kinds apart.")
        return [_finished(*part, options) for part in parts]
    if options.times is not None:
        series.check_order(paths, options.times, listed)
    name = (os.path.dirname(paths[0]) or paths[0]) if listed else files.path_of(source)
    return [_finished(*series.stack(name, parts, listed), options)]


def read_curves(source: Any, options: ReadingOptions) -> tuple[Floats, list[tuple[str, Floats]], Origin]:
    """A table of spectra: its wavelengths, and each spectrum with its heading."""
    if isinstance(source, Data):
        if source._wavelengths is None:
            raise DataError("A Data that stands for a spectrum must have wavelengths as its channels.")
        if source.censored is not None:
            raise DataError(
                f"{source._origin.name}: a spectrum that is given cannot hold a limit such as '>3'. "
                "Put a number there, or leave it blank."
            )
        return source._wavelengths, [(source.name or "", row) for row in source.values], source._origin
    if hasattr(source, "iloc") and len(source) and source.index.name is None and source.index[0] != 0:
        source = source.rename_axis("wavelength") if source.index.dtype.kind in "fiu" else source.rename_axis("species")
    across = ReadingOptions(decimal=options.decimal, missing=options.missing)
    ((sheet, origin),) = open_sheets(source, across)
    first, *others = sheet.columns
    if others and sheet.is_text(first):  # a row for each species
        numbers = sheet.block(others)
        names = sheet.written(first)
        tops = [headings.wavelength(sheet.headings[column]) for column in others]
        if all(tops):
            return np.array([top[0] for top in tops if top]), list(zip(names, numbers, strict=True)), origin
        return numbers[0], list(zip(names[1:], numbers[1:], strict=True)), origin
    if headings.time_heading(sheet.headings[first])[0] >= 2:
        return read_curves(read(source), options)[:2] + (origin,)
    side, columns = curve_columns(sheet, origin)
    titles = [sheet.with_unit(column) if sheet.headings[column] else sheet.title(column) for column in columns]
    return sheet.block([side])[:, 0], list(zip(titles, sheet.block(columns).T, strict=True)), origin


def check_used(given: Mapping[str, Any], used: set[str], place: str, measured: Sequence[str] = ()) -> None:
    """Refuse an option that had nothing to act on."""
    for option, value in given.items():
        if option in ("columns", "sigma") and isinstance(value, dict):
            for key in value:
                if f"{option}:{key}" not in used:
                    hint = did_you_mean(key, measured)
                    message = f"{place}{option} names '{key}', but the data have no such column.{hint}"
                    raise OptionError(message).offering(without(option))
        elif option not in used and option != "time_unit":
            default = getattr(DEFAULTS, option)
            if type(value) is type(default) and value == default:
                continue
            reason = "the data are not read from such a file" if option in READING else "the data hold no spectra"
            message = f"{place}{option} cannot apply: {_NEEDS.get(option, reason)}. Leave it out."
            raise OptionError(message).offering(without(option))


def _contents(
    sheet: Sheet, origin: Origin, options: ReadingOptions, names_value: NamesValue
) -> tuple[Contents, Origin]:
    name_columns(sheet, origin)
    renamed = _rename_columns(sheet, options.columns or {}, origin)
    if len(sheet.columns) < 2:
        raise DataError(f"{sheet.name}: a table needs a column of times and at least one of values.")
    name_bare_triplets(sheet)
    origin.used.add("time_axis")
    with np.errstate(over="ignore", invalid="ignore"):  # Data refuses what is not finite
        contents = read_series(sheet, options, origin, names_value) or _in_time(sheet, options, origin)
    _rename_channels(contents, {old: new for old, new in (options.columns or {}).items() if old not in renamed}, origin)
    return contents, origin


def _in_time(sheet: Sheet, options: ReadingOptions, origin: Origin) -> Contents:
    if options.time_axis or options.time_column:
        across = options.time_axis == "across"
    else:
        across = runs_across(sheet, options.times is not None)
    return (read_across if across else read_down)(sheet, options, origin)


def _rename_columns(sheet: Sheet, renamings: dict[str, str], origin: Origin) -> list[str]:
    found = {old: columns for old in renamings if (columns := columns_named(sheet, old))}
    for old, columns in found.items():
        _note_renaming(old, renamings[old], origin)
        for column in columns:
            if (unit := headings.name_and_unit(sheet.headings[column])[1]) and old != sheet.headings[column]:
                sheet.units.setdefault(column, unit)
            sheet.headings[column] = renamings[old]
        sheet.columns = [column for column in sheet.columns if renamings[old] or column not in columns]
    return list(found)


def _rename_channels(contents: Contents, renamings: dict[str, str], origin: Origin) -> None:
    """For names that were not headings: those of a long table, or of a Data."""
    if not renamings:
        return
    spelled = [channel if isinstance(channel, str) else f"{channel:.12g}" for channel in contents.channels]
    for old in renamings.keys() & set(spelled):
        _note_renaming(old, renamings[old], origin)
        if old in origin.units:
            origin.units[renamings[old]] = origin.units[old]
    channels = [renamings.get(old, channel) for old, channel in zip(spelled, contents.channels, strict=True)]
    kept = [channel != "" for channel in channels]
    contents.values = contents.values.compress(kept, axis=1)
    origin.above = [each for each, keep in zip(origin.above, kept, strict=False) if keep]
    contents.channels = [c for c in channels if c != ""]


def _note_renaming(old: str, new: str, origin: Origin) -> None:
    origin.used.add(f"columns:{old}")
    origin.notes.append(f"Column '{old}' is {f'read as {new!r}' if new else 'dropped'}.")


def _finished(contents: Contents, origin: Origin, options: ReadingOptions) -> Data:
    if origin.timeless:
        series.give_times(contents, origin, options)
    if origin.varied and contents.time_unit:  # as in times='1 min, 2 min'
        origin.varied = f"{headings.name_and_unit(origin.varied)[0]} ({contents.time_unit})"
        contents.time_unit = None
    _convert_times(contents, origin, options.time_unit)
    name = os.path.basename(os.path.normpath(origin.name)) if origin.paths else None
    if name and origin.paths[0] == origin.name:
        name = os.path.splitext(name)[0]
    name = origin.sheet or name
    return adopt(
        contents.times, contents.values, contents.channels, origin, contents.time_unit, contents.runs, name=name
    )


def _convert_times(contents: Contents, origin: Origin, asked: str | None) -> None:
    stated = contents.time_unit
    asked = time_unit_named(asked) or asked
    if stated and asked and stated != asked:
        if time_ratio(stated, asked) is None:
            raise OptionError(
                f"{origin.name}: times in '{stated}' cannot be converted to the time_unit '{asked}'. "
                "Known units are fs, ps, ns, us, ms, s, min, h, d, week and year."
            )
        if not origin.varied:
            contents.times = in_time_unit(contents.times, stated, asked)
            origin.zeros = tuple(in_time_unit(np.array(origin.zeros), stated, asked).tolist())
            origin.notes.append(f"Times are converted from {stated} to {asked}.")
    contents.time_unit = asked or stated


def _adjusted(data: Data, options: ReadingOptions) -> Data:
    old = data._origin
    origin = dataclasses.replace(old, notes=old.notes.copy(), units=old.units.copy(), used=set())
    contents = _contents_of(data)
    _rename_channels(contents, options.columns or {}, origin)
    if options.vary:
        origin.varied = options.vary
        origin.used.add("vary")
    _convert_times(contents, origin, options.time_unit)
    return _remade(data, contents, {}, origin)


def _contents_of(data: Data) -> Contents:
    return Contents(data.times, as_readings(data.values, data.censored), list(data._channels), data.time_unit)


def _remade(data: Data, contents: Contents, details: dict[str, Any], origin: Origin | None = None) -> Data:
    details = {"name": data.name, "set": data.set, "sigma": data.sigma} | details
    origin = origin or data._origin
    return adopt(
        contents.times, contents.values, contents.channels, origin, contents.time_unit, data.experiment, **details
    )
