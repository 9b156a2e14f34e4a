"""What is written over a table's headings or beside its rows, and which runs that tells apart."""

from __future__ import annotations

import itertools
import re

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data import headings, wells
from kinsym.data.measurements import Origin
from kinsym.data.read.layouts import time_evidence as evidence
from kinsym.data.read.tables import cells
from kinsym.data.read.tables.sheet import Sheet
from kinsym.data.units import is_unit

_REPEATS = re.compile(r"(repeat|shot|replicate|run|scan|trace|trial|curve|cycle)s?(?: ?(?:no\.?|number|#))?", re.I)
_REPLICATE = re.compile(r"(?:rep(?:licate|eat)?\.?|run|trial|n ?=|#)?[ _]?[0-9]{1,2}", re.IGNORECASE)
_OF_PAIR = re.compile(r"(.*?)[\s_:.-]*(?<![A-Za-z])([XY])(?:[\s_]?(?:data|values?|axis))?([\s_.]?[0-9]*)", re.I)


def name_columns(sheet: Sheet, origin: Origin) -> None:
    """Give the columns the headings that the lines above them show they should have."""
    named = [column for column in sheet.columns if sheet.headings[column]]
    values = [c for c in named if not headings.time_heading(sheet.headings[c])[0] and not sheet.is_text(c)]
    for line in sheet.over if len(values) > 1 else ():
        if all(wells.well_named(_at(line, column)) for column in values) and len({*map(line.__getitem__, values)}) > 1:
            if any(wells.well_named(sheet.headings[column]) for column in values):
                break
            sheet.over[sheet.over.index(line)] = list(sheet.headings)
            for column in values:
                sheet.headings[column] = wells.well_named(line[column]) or ""
            break
    _join_heading_lines(sheet)
    _join_row_and_column(sheet)
    _take_units_from_above(sheet, values)
    numbered = [column for column in named if sheet.headings[column].isdecimal()]
    words = (part for cell in (*sheet.above[:3], *sheet.headings[:1]) for part in re.split(r"\s*[\\/|]\s*", cell))
    if numbered and (counted := next(filter(None, map(_REPEATS.fullmatch, words)), None)):
        numbers = [int(sheet.headings[column]) for column in numbered]
        if evidence.counts(np.array(numbers)) and counted.string != sheet.headings[0]:
            origin.notes.append(f"The numbered columns are repeats, as '{counted.string}' says.")
            for column in numbered:
                sheet.headings[column] = f"{counted[1].lower()} {sheet.headings[column]}"
    _name_pairs(sheet)


def _join_heading_lines(sheet: Sheet) -> None:
    """One line may name groups of columns, and another the members of each: what was measured, or which replicate."""
    keys = [column for column in sheet.columns if headings.time_heading(sheet.headings[column])[0] > 1]
    for line in sheet.over:
        for key in (key for key in keys if headings.time_heading(_at(line, key))[0] > 1):
            line[key] = ""  # the heading of time, merged over both lines
    columns = [column for column in sheet.columns if keys and column > keys[0]]
    if len(keys) != 1 or len(columns) < 2:
        return
    names = [sheet.headings[column] for column in columns]
    for line in (line for line in sheet.over if not _at(line, keys[0])):
        other = [_at(line, column) for column in columns]
        if _are_replicates(names) and other[0]:
            new, rest = spread(other), names
        elif _are_replicates(other) and names[0]:
            new, rest = spread(names), other
        elif names[0] and _goes_round(other) and not _goes_round(spread(names)) and len({*spread(names)}) < len(names):
            new, rest = other, spread(names)
        else:
            continue
        line += [""] * (columns[-1] + 1 - len(line))
        for column, name, label in zip(columns, new, rest, strict=True):
            sheet.headings[column] = name
            line[column] = "" if _are_replicates(rest) else label
        return


def _take_units_from_above(sheet: Sheet, columns: list[int]) -> None:
    """'P (nM)' over several wells is the unit of each."""
    for line in (line for line in (*sheet.over, sheet.above) if columns and not any(line[: columns[0]])):
        for column, label in zip(columns, spread([_at(line, column) for column in columns]), strict=True):
            unit = headings.name_and_unit(label)[1]
            spectral = headings.wavelength(sheet.headings[column]) or headings.axis_unit(unit or "")
            if unit and is_unit(unit) and not unit[0].isdigit() and not spectral:
                sheet.units.setdefault(column, unit)


def _join_row_and_column(sheet: Sheet) -> None:
    """Two columns that together name a well become one."""
    found = {sheet.headings[c].lower().removeprefix("well").strip(" _")[:3]: c for c in sheet.columns[:8]}
    if "row" not in found or "col" not in found or "" in found:
        return
    written = sheet.written
    names = [wells.well_named(a + b) or "" for a, b in zip(written(found["row"]), written(found["col"]), strict=True)]
    if all(names):
        sheet.written = lambda column: names.copy() if column == found["row"] else written(column)
        sheet.headings[found["row"]] = "well"
        sheet.columns.remove(found["col"])


def spread(labels: list[str]) -> list[str]:
    """A blank belongs to the label before it."""
    filled = labels[:1]
    for label in labels[1:]:
        filled.append(label or filled[-1])
    return filled


def _goes_round(labels: list[str]) -> bool:
    return all(labels) and len(list(itertools.groupby(labels))) > len(set(labels))


def _are_replicates(labels: list[str]) -> bool:
    return all(map(_REPLICATE.fullmatch, labels)) and _goes_round(labels) and labels[0].endswith("1")


def _name_pairs(sheet: Sheet) -> None:
    """'Cycle 1_X' and 'Cycle 1_Y' become a column of time and 'Cycle 1'."""
    found = [_OF_PAIR.fullmatch(sheet.headings[column][:200]) for column in sheet.columns]
    pairs = list(zip(found[::2], found[1::2], strict=False))
    if 2 * len(pairs) != len(found) or not all(x and y and (x[2] + y[2]).upper() == "XY" for x, y in pairs):
        return
    nameless = len({y.string for _, y in pairs if y}) < len(pairs)
    for k, (x, y) in enumerate(pairs):
        left, right = sheet.columns[2 * k : 2 * k + 2]
        if x and y and x[1] == y[1] and (x[1] or len(pairs) > 1):
            sheet.headings[left] = "time"
            sheet.headings[right] = y[1] or (f"curve {k + 1}" if nameless else y.string)


def _at(line: list[str], column: int) -> str:
    return line[column] if column < len(line) else ""


def over_columns(sheet: Sheet, columns: list[int]) -> list[list[tuple[str, str]]]:
    """For each column, the cells over its heading, each with the label of its line."""
    if not sheet.over or not columns:
        return []
    labels = [next((cell for cell in reversed(line[: columns[0]]) if cell), "") for line in sheet.over]
    found = [
        [(label, _at(line, c)) for label, line in zip(labels, sheet.over, strict=True) if _at(line, c)] for c in columns
    ]
    return found if any(found) else []


def labels_over(sheet: Sheet, columns: list[int], keys: list[int]) -> list[str] | None:
    """The run of each column, where the same headings stand again under different labels. `keys` hold the times."""
    titles = [sheet.headings[column] for column in columns]
    if len(set(titles)) == len(titles):
        return None
    spanned = sorted([*keys, *columns])
    found = []
    for line in sheet.over:
        if len(keys) == 1 and _at(line, keys[0]) and _at(line, columns[0]) not in ("", line[keys[0]]):
            continue  # the line has a label of its own, and so states a condition
        labels = dict(zip(spanned, spread([_at(line, column) for column in spanned]), strict=True))
        own = [labels[column] for column in columns]
        if all(own) and any(
            len({own[k] for k, each in enumerate(titles) if each == title}) > 1 for title in set(titles)
        ):
            found.append(own)
    return [", ".join(each) for each in zip(*found, strict=True)] if found else None


def labels_beside(sheet: Sheet, column: int, times: Floats) -> list[str] | None:
    """The run of each row, if this column's labels cut the rows into series that cover the same times."""
    written = sheet.written(column)
    if not written[0] or any(cells.kind_of(label) == cells.STAMP for label in written[:2]):
        return None
    written = spread(written)
    names, which = np.unique(written, return_inverse=True)
    if not 1 < len(names) <= len(written) / 2:
        return None
    series = [own[~np.isnan(own)] for own in (times[which == k] for k in range(len(names)))]
    if any(len(np.unique(own)) < 2 for own in series):
        return None
    overlap = max(own.min() for own in series) < min(own.max() for own in series)
    repeated = len(np.unique(times)) < len(times) or (times[1:] < times[:-1]).any()
    return [str(label) for label in written] if overlap and repeated else None
