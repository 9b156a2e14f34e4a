"""One table with its cells converted, before it is known which way time runs."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin, Readings, as_readings
from kinsym.data.read import ReadingOptions, files
from kinsym.data.read.tables import cells
from kinsym.data.read.tables.cells import LIMIT, NUMBER, QUANTITY, TEXT
from kinsym.data.read.tables.delimited import split
from kinsym.data.read.tables.finder import Block
from kinsym.data.read.tables.rows import Bulk, Grid, Row
from kinsym.data.units import bare, time_ratio, time_unit_named

_MOST_SETTINGS = 200  # lines above the table that are kept
_MOST_SETTING_CELLS = 12
_MOST_LINES_OVER = 6


@dataclass
class Sheet:
    name: str
    headings: list[str]  # '' where a column has none
    numbers: Floats  # NaN wherever a cell is not a number
    odd: dict[int, list[int]]  # column -> the rows that hold neither a number nor a mark for 'missing'
    written: Callable[[int], list[str]]  # a column's cells as text
    place: Callable[[int], str]  # of a row, to begin a message
    units: dict[int, str] = field(default_factory=dict)
    above: list[str] = field(default_factory=list)  # the row over the headings
    over: list[list[str]] = field(default_factory=list)  # it and the other rows that describe the columns
    preamble: list[str] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)  # those in use
    recast: bool = False  # from another arrangement, so that its columns are not the file's
    censored: Floats | None = None  # like `numbers`: -1 for a cell such as '<0.1', +1 for '>3'

    def title(self, column: int) -> str:
        return self.headings[column] or headings.unnamed(column)

    def with_unit(self, column: int) -> str:
        heading = self.headings[column]
        unit = self.units.get(column)
        return f"{heading or 'time'} ({unit})" if unit and not headings.name_and_unit(heading)[1] else heading

    def is_text(self, column: int) -> bool:
        """Whether the column holds remarks or names, as against measurements of which some are spoiled."""
        if column not in self.odd:
            return False
        odd = self.odd[column]
        numbers = np.count_nonzero(~np.isnan(self.numbers[:, column]))
        written = self.written(column)
        spoiled = sum(cells.is_spoiled_number(written[row]) and cells.kind_of(written[row]) == TEXT for row in odd)
        return bool(numbers + spoiled < len(odd) - spoiled or (not numbers and spoiled < len(odd)))

    def complaint(self, column: int, row: int | None = None) -> str:
        row = self.odd[column][0] if row is None else row
        cell = self.written(column)[row][:60]
        usual = f"Correct it or leave it blank, or set missing to '{cell}' to have such cells left out."
        remedy = cells.remedy_for(cell) or usual
        return f"{self.place(row)}: '{cell}' under '{self.title(column)}' is not a number. {remedy}"

    def readings(self, columns: Sequence[int]) -> Readings:
        """These columns' measurements, none of which may be spoiled."""
        if spoiled := [(self.odd[column][0], column) for column in columns if column in self.odd]:
            raise DataError(self.complaint(min(spoiled)[1]))
        censored = None if self.censored is None else self.censored.take(columns, axis=1)
        return as_readings(self.numbers.take(columns, axis=1), censored)

    def block(self, columns: Sequence[int]) -> Floats:
        """The same, where only plain numbers will do."""
        self.refuse_limits(columns)
        return self.readings(columns).real

    def refuse_limits(self, columns: Sequence[int]) -> None:
        if self.censored is not None and len(found := np.argwhere(self.censored.take(columns, axis=1))):
            row, at = found[0].tolist()
            raise DataError(self.complaint(columns[at], row))


def sheet_from(grid: Grid, block: Block, options: ReadingOptions, origin: Origin) -> Sheet:
    body = block.body
    header = block.header
    width = max(len(header.names), *(len(row.cells) for row in body))
    starts = list(
        itertools.accumulate((1 + (len(row.bulk.line_numbers) if row.bulk else 0) for row in body), initial=0)
    )
    files.check_values(grid.name, starts[-1] * width)
    _check_lengths(grid, block)
    names = [" ".join(name.split()) for name in header.names] + [""] * (width - len(header.names))
    decimal = _decimal(grid, block, names, options, origin)

    def written(column: int) -> list[str]:
        texts = []
        for row, start in zip(body, starts, strict=False):
            texts += [
                row.cell(column),
                *(_bulk_cells(row.bulk, column, grid, numbers[start + 1 :]) if row.bulk else ()),
            ]
        return texts

    def place(index: int) -> str:
        row = body[position := bisect.bisect_right(starts, index) - 1]
        within = index - starts[position]
        return grid.place(row.bulk.line_numbers[within - 1] if within and row.bulk else row.number)

    numbers = np.full((starts[-1], width), np.nan)
    odd = dict[int, list[int]]()
    for row, start in zip(body, starts, strict=False):
        numbers[start, : len(row.cells)] = _converted(row, decimal, options.missing, odd, start)
        if row.bulk:
            np.concatenate(row.bulk.parts, out=numbers[start + 1 :][: len(row.bulk.line_numbers), : len(row.cells)])
            row.bulk.parts.clear()
    units = {column: unit for column, unit in enumerate(header.units[:width]) if unit}
    sheet = Sheet(grid.name, [_heading(name, decimal) for name in names], numbers, odd, written, place, units)
    sheet.above = header.above
    sheet.recast = grid.recast
    sheet.preamble = [row.text for row in block.preamble]
    sheet.over = _lines_over(grid, block, width) + [line[:width] for line in header.below]
    origin.preamble = [row.cells[:_MOST_SETTING_CELLS] for row in grid.rows[: header.first][-_MOST_SETTINGS:]]
    finish(sheet, decimal, options, origin)
    return sheet


def _lines_over(grid: Grid, block: Block, width: int) -> list[list[str]]:
    """Those right above the headings that have cells for several columns, as a title or a setting has not."""
    lines: list[list[str]] = []
    names = [name for name in block.header.names if name]
    at = block.header.first
    while block.header.names and at and len(lines) < _MOST_LINES_OVER:
        at -= 1
        row = grid.rows[at]
        filled = [column for column, cell in enumerate(row.cells[:width]) if cell]
        apart = lines and grid.rows[at + 1].number - row.number > 1
        # 'Plate:' is followed by settings, which have nothing to do with the columns under them.
        settings = row.cells[0].endswith(":") and (2 * len(filled) < width or {NUMBER, TEXT} <= {*row.kinds[1:]})
        # So is any label, unless the few cells after it could name groups of headings that repeat.
        settings |= bool(row.cells[0]) and 3 * len(filled) < len(names) == len(set(names))
        if row.bulk or apart or settings or len(filled) < 2 or filled[-1] < min(2, width - 1) or grid.delimiter == " ":
            break
        lines.insert(0, [" ".join(cell.split()) for cell in row.cells[:width]])
    above = block.header.above
    merged = len([*filter(None, above)]) > 1 and above == grid.rows[block.header.first].cells != block.header.names
    return [*lines, list(above)] if merged else lines


def finish(sheet: Sheet, decimal: str, options: ReadingOptions, origin: Origin) -> None:
    """Read cells that carry a unit or a limit, blank the numbers that mean 'missing', and pass over empty columns."""
    origin.used.update(("decimal", "missing"))
    for column in list(sheet.odd):
        _read_quantities(sheet, column, decimal)
    for marker in options.missing:
        if cells.kind_of(marker) == NUMBER:
            sheet.numbers[sheet.numbers == cells.to_number(marker, ".")] = np.nan
    for column in list(sheet.odd):
        _read_limits(sheet, column, decimal)
    sheet.columns = [
        column
        for column, heading in enumerate(sheet.headings)
        if heading or column in sheet.odd or not np.isnan(sheet.numbers[:, column]).all()
    ]


def _bulk_cells(bulk: Bulk, column: int, grid: Grid, numbers: Floats) -> list[str]:
    if bulk.lines:
        return ["".join(split(line, grid.delimiter or ",")[column : column + 1]) for line in bulk.lines]
    return ["" if value != value else f"{value:.15g}" for value in numbers[: len(bulk.line_numbers), column].tolist()]


def _converted(row: Row, decimal: str, missing: Sequence[str], odd: dict[int, list[int]], index: int) -> list[float]:
    values = []
    for column, (cell, kind) in enumerate(zip(row.cells, row.kinds, strict=True)):
        value = cells.to_number(cell, decimal) if kind == NUMBER else None
        if value is None and kind >= TEXT and cell not in missing:
            odd.setdefault(column, []).append(index)
        values.append(np.nan if value is None else value)
    return values


def _heading(name: str, decimal: str) -> str:
    value = cells.to_number(name, decimal) if cells.kind_of(name) == NUMBER and not name.isdigit() else None
    return name if value is None else repr(value)


def _decimal(grid: Grid, block: Block, names: list[str], options: ReadingOptions, origin: Origin) -> str:
    decimal = options.decimal or ""
    grouped = False
    if not decimal:
        headed = any(names)
        measured = {
            column
            for column, name in enumerate(names)
            if (name or column == block.key or not headed) and not headings.is_experiment(name)
        }
        numbers = [
            (row.cells[column] if kind == NUMBER else cells.number_and_unit(row.cells[column])[0], row.number)
            for row in block.body
            for column, kind in enumerate(row.kinds)
            if kind in (NUMBER, QUANTITY) and column in measured
        ]
        numbers += [
            (cells.limit_and_side(row.cells[column])[0], row.number)
            for row in block.body
            if LIMIT in row.kinds
            for column, kind in enumerate(row.kinds)
            if kind == LIMIT and column in measured and row.cells[column] not in options.missing
        ]
        numbers += [(f"0{row.bulk.decimal}0", row.number + 1) for row in block.body if row.bulk and row.bulk.decimal]
        shown = cells.marks_shown(numbers)
        if "." not in shown and "," not in shown:  # numbered headings may yet tell
            line = grid.rows[block.header.first].number
            numbers += [(name, line) for name in block.header.names if cells.kind_of(name) == NUMBER]
        decimal, grouped = cells.decimal_mark(numbers, grid.delimiter, grid.line_prefix)
    if decimal == "," or grouped:
        mark = "Decimal commas" if decimal == "," else "Decimal points"
        origin.notes.append(
            mark + (f"; {'points' if decimal == ',' else 'commas'} mark thousands." if grouped else ".")
        )
    return decimal


def _check_lengths(grid: Grid, block: Block) -> None:
    """A cell too many or too few moves values to other columns."""
    names = block.header.names
    if grid.delimiter is None:
        return
    expected = len(names) or max(len(row.cells) for row in block.body[:2])
    for row in block.body:
        if len(row.cells) == expected:
            continue
        pushed = row.value_columns()[-1:] >= [expected] and (row.has_value(expected) or "" in row.cells[1:expected])
        if pushed or (grid.delimiter == " " and 1 < len(row.cells) < expected):
            hint = "Mark a missing value with n.d." if grid.delimiter == " " else "Give every column a heading."
            if grid.delimiter == ",":
                hint += " Numbers with a comma in them need quotes, or semicolons between the cells."
            against = f"there are {expected} headings" if names else f"the first rows have {expected}"
            raise DataError(f"{grid.place(row.number)}: this row has {len(row.cells)} cells, but {against}. {hint}")


def _read_limits(sheet: Sheet, column: int, decimal: str) -> None:
    """Cells such as '<0.1' become their limit, with a mark in `censored`."""
    written = sheet.written(column)
    for row in sheet.odd.pop(column):
        number, side = cells.limit_and_side(written[row])
        if not side or (limit := cells.to_number(number, decimal)) is None:
            sheet.odd.setdefault(column, []).append(row)
            continue
        if sheet.censored is None:
            sheet.censored = np.zeros(sheet.numbers.shape)
        sheet.numbers[row, column] = limit
        sheet.censored[row, column] = side


def _read_quantities(sheet: Sheet, column: int, decimal: str) -> None:
    """Cells such as '10 min' or '0.5 mM' become numbers, if the whole column is written so."""
    written = sheet.written(column)
    infinite = [row for row in sheet.odd[column] if cells.is_infinity(written[row])]
    rows = [row for row in sheet.odd[column] if row not in infinite] or infinite
    if np.nan_to_num(sheet.numbers[:, column]).any() or any(cells.kind_of(written[row]) != QUANTITY for row in rows):
        return
    parts = [cells.number_and_unit(written[row]) for row in rows]
    units = [time_unit_named(bare(unit)) or bare(unit) for _, unit in parts]
    target = headings.time_heading(sheet.with_unit(column))[1] or units[0]
    values = [cells.to_number(number, decimal) for number, _ in parts]
    ratios = [time_ratio(unit, target) for unit in units]
    converted = [value * ratio for value, ratio in zip(values, ratios, strict=True) if value is not None and ratio]
    if len(converted) == len(rows) and np.isfinite(converted).all():
        sheet.numbers[rows, column] = converted
        sheet.units[column] = target
        del sheet.odd[column]
        if infinite:
            sheet.odd[column] = infinite
