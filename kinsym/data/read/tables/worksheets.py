"""Which sheets of a workbook hold the data. Every one that is passed over is named in the notes."""

from __future__ import annotations

import copy

from kinsym.base.errors import Choice, DataError
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.recast import recast
from kinsym.data.read.tables.books.formulas import RECALCULATE
from kinsym.data.read.tables.books.page import address, listed
from kinsym.data.read.tables.delimited import grid_from
from kinsym.data.read.tables.finder import Block, find_blocks
from kinsym.data.read.tables.rows import Grid
from kinsym.data.read.tables.workbook import Workbook, Worksheet, read_workbook

_MOST_ROWS_OF_SETTINGS = 2  # of bare numbers, on a sheet beside one that is headed with time


def grids_of_workbook(raw: bytes, options: ReadingOptions, origin: Origin) -> list[tuple[Grid, list[Block], Origin]]:
    """One sheet with its tables, unless each sheet is a run."""
    book = read_workbook(raw, options, origin)
    sheets = [_as_table(sheet, options, origin) for sheet in book.sheets if sheet.grid.rows]
    found = _with_tables(sheets, options)
    as_runs = options.runs == "sheets" and all(sheet.title for sheet in sheets)
    if len(found) > 1 and not as_runs:
        raise DataError(
            f"{origin.name}: the sheets {listed([repr(sheet.title) for sheet, _ in found])} all hold tables. "
            "Choose one with sheet, or set runs to 'sheets' to make each an experiment."
        ).offering(
            *(Choice(f"Sheet {sheet.title}", "sheet", sheet.title) for sheet, _ in found),
            Choice("Each sheet is a run", "runs", "sheets"),
        )
    others = [sheet for sheet in sheets if not any(sheet is taken for taken, _ in found)]
    for sheet in others:
        if sheet.uncalculated and (as_runs or not found):  # it might hold a table once they are
            raise _never_calculated(sheet, *sheet.uncalculated[0])
    if not found:
        return [(_without_table(book, sheets, origin), [], origin)]
    _note_passed_over(book, others, origin)
    grids = []
    for sheet, blocks in found:
        _check_times_calculated(sheet, [] if sheet.grid.recast else blocks)
        own = copy.deepcopy(origin)
        own.notes[:0] = [f"Sheet '{sheet.title}' of a workbook." if sheet.title else "A web page (HTML).", *sheet.notes]
        if as_runs:
            own.name = sheet.grid.name
            own.sheet = sheet.title
            own.used.add("runs")
        grids.append((sheet.grid, blocks, own))
    return grids


def _as_table(sheet: Worksheet, options: ReadingOptions, origin: Origin) -> Worksheet:
    own = Origin(origin.name)
    grid = recast(_unpacked(sheet.grid, options, origin), options, own)
    return sheet._replace(grid=grid, notes=[*sheet.notes, *own.notes])


def _with_tables(sheets: list[Worksheet], options: ReadingOptions) -> list[tuple[Worksheet, list[Block]]]:
    found = [(sheet, blocks) for sheet in sheets if (blocks := find_blocks(sheet.grid, options))]
    titled = {sheet.title for sheet, blocks in found if any(block.is_titled() for block in blocks)}
    return [
        (sheet, blocks)
        for sheet, blocks in found
        if sheet.title in titled or not titled or blocks[0].length() > _MOST_ROWS_OF_SETTINGS
    ]


def _without_table(book: Workbook, sheets: list[Worksheet], origin: Origin) -> Grid:
    """The grid in which to look for the reason."""
    if book.hidden:
        raise DataError(
            f"{origin.name}: no visible sheet holds a table of numbers. To read a hidden one, name it with sheet: "
            f"{listed([*map(repr, book.hidden)])}."
        )
    if len(sheets) > 1:
        raise DataError(
            f"{origin.name}: no table of numbers was found on the sheets {listed([repr(s.title) for s in sheets])}. "
            "A table needs rows that hold both a time and a value."
        )
    return sheets[0].grid if sheets else Grid(origin.name, [])


def _note_passed_over(book: Workbook, others: list[Worksheet], origin: Origin) -> None:
    if book.hidden:
        titles = listed([*map(repr, book.hidden)])
        origin.notes.append(f"Hidden sheets are left out: {titles}. To read one, name it with sheet.")
    if others:
        titles = listed([repr(sheet.title) for sheet in others])
        origin.notes.append(f"Sheets with no table of readings are left out: {titles}.")
    for sheet in others:
        if sheet.uncalculated:
            origin.notes.append(f"The formulas on sheet '{sheet.title}' were never calculated. {RECALCULATE}")


def _check_times_calculated(sheet: Worksheet, blocks: list[Block]) -> None:
    """A row whose time is such a formula would pass for a title or a footer, and its readings be lost."""
    places = set(sheet.uncalculated)
    for block in blocks if places else ():
        # Line numbers count from 1, so these are the rows from just over the table to just under it.
        for row in range(block.body[0].number - 2, block.body[-1].number + 1):
            if (row, block.key) in places:
                raise _never_calculated(sheet, row, block.key)


def _never_calculated(sheet: Worksheet, row: int, column: int) -> DataError:
    return DataError(
        f"{sheet.grid.place(row + 1)}: the formula in {address((row, column))} was never calculated. {RECALCULATE}"
    )


def _unpacked(grid: Grid, options: ReadingOptions, origin: Origin) -> Grid:
    """Excel puts a CSV of another locale into its first column, a line to a cell."""
    if len(grid.rows) < 2 or any(any(row.cells[1:]) or row.values for row in grid.rows):
        return grid
    lines = dict.fromkeys(range(1, grid.rows[-1].number + 1), "") | {row.number: row.cells[0] for row in grid.rows}
    return grid_from(iter(["\n".join(lines.values())]), options, Origin(grid.name, used=origin.used))
