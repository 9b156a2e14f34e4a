"""Find the headings above a table's first row of numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.read.tables.cells import MISSING, NUMBER, QUANTITY, STAMP, TEXT, is_infinity, is_spoiled_number
from kinsym.data.read.tables.delimited import split
from kinsym.data.read.tables.rows import Grid, Row
from kinsym.data.units import bare, is_unit, time_unit_named

_CONDITION = re.compile(r"\[\w+\]|conc|pH$|T(?:emp\w*)? ?[(\[/]|.*\b[mµμunp]M\b", re.IGNORECASE)
_REACH = 6  # rows above the numbers
# Ways to cut a line whose headings hold spaces, as in 'time (s)  A (mM)'.
_HEADINGS_WITH_SPACES = (
    re.compile(r"\S+(?: \S+)*"),
    re.compile(r"\S+(?: +\([^()]*\)| +/ *\S+| nm\b)?"),
    re.compile(r"\S+(?: +\([^()]*\)| +\[[^\[\]]*\])?"),
)


@dataclass
class Header:
    first: int  # index of its first row in the grid
    body: int  # index of the first row of data
    names: list[str] = field(default_factory=list)  # empty where the table has no headings
    units: list[str] = field(default_factory=list)
    above: list[str] = field(default_factory=list)  # the row over the names
    below: list[list[str]] = field(default_factory=list)  # rows that say more of each column

    def key(self) -> int | None:
        """The column headed as time or, failing that, as wavelength."""
        timed = [column for column, name in enumerate(self.names[:100]) if headings.time_heading(name)[0] >= 2]
        return next(iter(timed or [at for at, name in enumerate(self.names[:100]) if headings.is_axis(name)]), None)


def find_header(grid: Grid, earliest: int, start: int, key: int, any_numbers: bool) -> Header:
    """`start` is the first row with a value in column `key`. With `any_numbers`, such a row may itself be headings."""
    rows = grid.rows
    if start > earliest and is_infinity(rows[start - 1].cell(key)) and rows[start - 1].values:
        return _above_infinity(grid, earliest, start, key, any_numbers)
    leading = [row for row in rows[start : start + 5] if row.has_value(key)]
    columns = sorted({column for row in leading for column in row.value_columns()})
    width = max(len(row.cells) for row in leading)
    for at, row in enumerate(rows[start : start + 3], start):  # plate readers put a row of cycle numbers first
        if row.has_value(key) and any(map(_names_an_axis, row.cells[:key])) and (at == start or row.values > 2):
            return _numbered_headings(rows, earliest, at)
    if _is_row_of_times(rows[start]) and len(leading) > 1 and not _is_row_of_times(leading[1]):
        return _numbered_headings(rows, earliest, start)
    if len(leading) > 1 and set(leading[0].kinds) == {QUANTITY} and QUANTITY not in leading[1].kinds:
        return _numbered_headings(rows, earliest, start)  # amounts, over the readings at each
    first = max(earliest, start - _REACH)
    above = [_as_headings(row, grid.delimiter, width) for row in rows[first:start]]
    header = _under_time_heading(above, key, columns) or _nearest(above, key, columns)
    if header and (sum(map(bool, header.names)) * 2 > len(columns) or not _is_scale(leading, any_numbers)):
        header.first = header.first + first
        header.body = header.body + first
    elif _is_scale(leading, any_numbers):
        cells = rows[start].cells
        corner = cells[0] if not any_numbers and is_one_scale(_rough(cells)) else ""
        names = ["", *cells] if len(cells) < len(leading[1].cells) else [corner, *cells[1:]]
        return Header(start, start + 1, names, above=above[-1].cells if above else [])
    else:
        return Header(start, start)
    return _fitted(header, grid, leading, width)


def _above_infinity(grid: Grid, earliest: int, start: int, key: int, any_numbers: bool) -> Header:
    """The steady state may come first, and its time is no number to find the table by."""
    rows = grid.rows
    header = find_header(replace(grid, rows=rows[: start - 1] + rows[start:]), earliest, start - 1, key, any_numbers)
    header.first = min(header.first, start - 1)
    header.body = min(header.body, start - 1)
    return header


def _numbered_headings(rows: list[Row], earliest: int, start: int) -> Header:
    """A row such as 'time, 400, 410' that was taken for the first of the data."""
    header = Header(start, start + 1, rows[start].cells, above=rows[start - 1].cells if start > earliest else [])
    if start + 1 < len(rows) and _is_units(rows[start + 1], header.key() or 0):
        header.units = [bare(cell) for cell in rows[start + 1].cells]
        header.body = start + 2
    elif start + 1 < len(rows) and all(not cell or cell.endswith("°C") for cell in rows[start + 1].cells):
        header.body = start + 2  # a plate reader's temperature at each read
    return header


def _is_row_of_times(row: Row) -> bool:
    """Such as 'species, 0 min, 5 min, 10 min'."""
    stated = [headings.quantity(cell) for cell in row.cells[1:20] if cell and not is_infinity(cell)]
    return len(stated) > 2 and not row.has_value(0) and all(found and time_unit_named(found[1]) for found in stated)


def _names_an_axis(cell: str) -> bool:
    return bool(cell) and len(cell) < 60 and (headings.time_heading(cell)[0] >= 2 or headings.is_axis(cell))


def _as_headings(row: Row, delimiter: str | None, width: int) -> Row:
    """The row without a comment sign, and with the words of a heading together."""
    text = row.text
    cells = row.cells
    if row.is_comment():
        text = text.lstrip("#/%! ")
        cells = [cells[0].lstrip("#/%! "), *cells[1:]]
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    if delimiter == " " and len(cells) > width:
        cuts = [form.findall(text.replace("\t", "  ")) for form in _HEADINGS_WITH_SPACES]
        cuts += [split(text, mark) for mark in ",;"]
        cells = next((cut for cut in cuts if len(cut) == width), cells)
    return row if cells is row.cells else Row(row.number, cells or [""], text or " ")


def _covers(row: Row, key: int, columns: list[int]) -> bool:
    others = [column for column in columns if column != key]
    return 2 * sum(bool(row.cell(column)) for column in others) >= max(len(others), 1) and not row.is_ruler()


def _is_units(row: Row, key: int) -> bool:
    filled = [cell for cell in row.cells if cell.strip("-[]() ")]
    if row.values or not filled:
        return False
    if filled[0].lower() in ("unit", "units"):
        return True
    return is_unit(row.cell(key)) or all(is_unit(cell) or cell.startswith("(") for cell in filled)


def _under_time_heading(above: list[Row], key: int, columns: list[int]) -> Header | None:
    """Climb to a row that names time or wavelength, then make sense of the rows passed on the way."""
    for at in reversed(range(len(above))):
        row = above[at]
        if at and _is_units(row, key) and _is_titled(above[at - 1], columns):
            continue
        if _is_titled(row, columns) or _is_titled(Row(0, ["", *row.cells[:20]]), columns):
            between = above[at + 1 :]
            if row.values and not all(other.is_ruler() or _is_units(other, key) for other in between):
                return None
            return _descend(above, at, key, columns)
        if _covers(row, key, columns) and row.kind(key) == TEXT and not row.values and not _is_units(row, key):
            return None
    return None


def _is_titled(row: Row, columns: list[int]) -> bool:
    named = [row.cell(column) for column in columns[:100]]
    if STAMP in row.kinds and not headings.is_axis(row.cells[0]):
        return False  # 'Time  12:30:01' says when the run was made
    return any(map(_names_an_axis, named)) and sum(map(bool, row.cells)) >= 2


def _descend(above: list[Row], at: int, key: int, columns: list[int]) -> Header:
    top = above[at]
    header = Header(at, len(above), top.cells, above=above[at - 1].cells if at else [])
    if header.key() in columns:
        key = header.key() or 0
    others = [column for column in columns if column != key]
    spanning = {top.cell(column) for column in others} - {""}
    general = all(headings.is_absorbance(name) or _names_an_axis(name) for name in spanning)
    general = not top.values and (general or (len(spanning) == 1 and len(others) > 1))
    for index, row in enumerate(above[at + 1 :], at + 1):
        named = _covers(row, key, columns) and not all(is_unit(cell) for cell in row.cells if cell)
        if general and named and (not row.cell(key) or is_unit(row.cell(key))):
            header.above = top.cells
            header.names = [row.cell(c) or top.cell(c) for c in range(len(row.cells))]
            header.names[key : key + 1] = [
                f"{top.cell(key)} ({bare(row.cell(key))})" if row.cell(key) else top.cell(key)
            ]
            general = False
        elif _is_units(row, key) and not header.units:
            header.units = [bare(cell).strip("-") for cell in row.cells]
            header.names = [top.cell(c) or row.cell(c) * (c == key) for c in range(len(header.names))]
        elif _describes_columns(row, key, others):
            header.below.append(row.cells)
        elif any(row.has_value(column) for column in others) and len(row.cells) > key:
            header.body = index  # data whose time is spoiled, to be reported as that
            break
    if at and not header.units and not above[at - 1].cell(key) and _covers(above[at - 1], key, columns):
        _take_names_from_above(header, above[at - 1], key)
    return header


def _describes_columns(row: Row, key: int, others: list[int]) -> bool:
    """Labels, the numbers of replicates, or a condition that is plainly named as one."""
    if not row.values:
        return sum(bool(row.cell(column)) for column in others) > 1 and not row.is_ruler() and not row.is_comment()
    cells = [row.cell(column) for column in others]
    numbered = not row.cell(key) and cells[:2] == ["1", "2"] and cells.count("1") > 1 and all(map(str.isdecimal, cells))
    return numbered or bool(_CONDITION.match(row.cell(key)))


def _take_names_from_above(header: Header, over: Row, key: int) -> None:
    """Where 'time (s), mM, mM' stands under ', A, B'."""
    if all(is_unit(cell) for column, cell in enumerate(header.names) if cell and column != key):
        header.units = [bare(cell) * (column != key) for column, cell in enumerate(header.names)]
        header.names = [cell if column == key else over.cell(column) for column, cell in enumerate(header.names)]


def _nearest(above: list[Row], key: int, columns: list[int]) -> Header | None:
    """The row just above the numbers, if it could be headings."""
    candidates = [at for at, row in enumerate(above) if not row.is_ruler()]
    if not candidates:
        return None
    row = above[at := candidates[-1]]
    if at and _is_units(row, key) and _covers(above[at - 1], key, columns) and not above[at - 1].values:
        return Header(at - 1, len(above), above[at - 1].cells, [bare(cell) for cell in row.cells])
    if not _covers(row, key, columns):
        return None
    if at and row.values and _heads_a_series(above[at - 1], row, key, columns):
        return Header(at - 1, at, above[at - 1].cells)  # the row is data, to be reported as spoiled
    if is_spoiled_number(row.cell(key)) and row.values and len(row.cell(key)) < 12:
        return Header(at, at)
    if row.values and len(columns) == 2 and row.cell(key):
        return None  # 'NPOINTS  301'
    return Header(at, len(above), row.cells, above=above[at - 1].cells if at else [])


def _heads_a_series(names: Row, row: Row, key: int, columns: list[int]) -> bool:
    """`row` is under it, and has no value in the key column. The wavelengths of spectra stand so too."""
    named = headings.is_initial(names.cell(key)) or (names.kind(key) == TEXT and row.kind(key) == MISSING)
    return (
        named
        and not names.values
        and _covers(names, key, columns)
        and not like_wavelengths(_rough(row.cells[key + 1 :]))
    )


def _is_scale(leading: list[Row], any_numbers: bool) -> bool:
    """Whether a first row of nothing but numbers is the wavelengths or times of the columns under it."""
    if len(leading) < 2:
        return False
    top = leading[0]
    below = leading[1:]
    cells = [cell for cell in top.cells if cell]
    cornerless = all(len(row.cells) == len(top.cells) + 1 for row in below)
    scale = _rough(cells if cornerless else cells[1:])
    if len(scale) < 2 or not is_monotonic(scale) or top.bulk:
        return False
    if any_numbers or (cornerless and len(scale) > 2):
        return True
    beside = _rough([row.cells[0] for row in below])
    under = _rough([cell for cell in below[0].cells[1:] if cell])
    if like_wavelengths(scale) and not like_wavelengths(under) and not (np.abs(under) > 50).any():
        return len(scale) > 2 or cornerless or not _rough(cells[:1]).any()
    return (
        len(scale) > 2 and not _rough(cells[:1]).any() and like_wavelengths(beside) and beside[0] > 2 * np.ptp(beside)
    )


def _rough(cells: list[str]) -> np.ndarray:
    return np.array([found[0] if (found := headings.quantity(cell)) else np.nan for cell in cells])


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def like_wavelengths(values: np.ndarray) -> bool:
    return bool(values.size and values.min() >= 100 and values.max() <= 60000 and is_monotonic(values))


def is_one_scale(values: np.ndarray) -> bool:
    """Whether the first of a row of numbers is a wavelength like the rest, as against the corner of a matrix."""
    steps = np.abs(np.diff(values))
    return len(values) > 2 and like_wavelengths(values) and bool(steps[0] <= 3 * steps[1:].max())


def _fitted(header: Header, grid: Grid, leading: list[Row], width: int) -> Header:
    """Line the headings up with the columns, where the first column has none."""
    if not header.names:
        return header
    if len(header.names) == width - 1 and all(row.cell(width - 1) for row in leading):
        counted = [row.cells[0] for row in leading] == [str(number + 1) for number in range(len(leading))]
        counted &= grid.delimiter != "," or leading[0].text.startswith('"')  # or else they are decimal commas
        if (counted and header.key() is not None and leading[0].kind(1) == NUMBER) or leading[0].kind(0) == TEXT:
            header.names = ["", *header.names]
            header.units = ["", *header.units]
    if grid.delimiter == " " and len(header.names) != width:
        if header.key() is None or len(grid.rows[header.first].cells) > width + 3:
            return Header(header.body, header.body)  # a title
        if len(header.names) < width or not all(len(row.cells) < len(header.names) for row in leading):
            return header
        raise DataError(
            f"{grid.place(grid.rows[header.first].number)}: {len(header.names)} headings for {width} columns. "
            "Where spaces separate the cells, put a heading of several words in double quotes."
        )
    return header
