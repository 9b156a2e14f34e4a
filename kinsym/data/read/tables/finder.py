"""Find the table among a file's titles, settings and footers.

A table is followed down its key column (time, or wavelength). Whatever might be a row of it is kept, so that a spoiled
cell is reported later and never ends the table. Only rows that cannot be data end it.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from kinsym.base.errors import Choice, DataError
from kinsym.data.headings import is_experiment, time_heading
from kinsym.data.read import ReadingOptions
from kinsym.data.read.tables.cells import BLANK, NUMBER, STAMP, TEXT, is_spoiled_number, remedy_for
from kinsym.data.read.tables.header import Header, find_header
from kinsym.data.read.tables.rows import Grid, Row

_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|sum|summe|(?:grand |sub)?totals?|sd|std|stdev|min|max|count|mittelwert|slope)\b\W*",
    re.IGNORECASE,
)
# What instruments record beside the signal, in a table of the same shape.
_AUXILIARY = re.compile(r"(?:counts?|hv|voltage|temperature|integrated \w+|errors?|std\.? ?dev\.?)\W*", re.IGNORECASE)


@dataclass
class Block:
    header: Header
    key: int
    preamble: list[Row]
    body: list[Row] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)  # text amid the rows
    footers: list[Row] = field(default_factory=list)  # labelled numbers that ended it
    end: int = 0  # index of the grid's next row

    def length(self) -> int:
        return sum(1 + (len(row.bulk.line_numbers) if row.bulk else 0) for row in self.body)

    def width(self) -> int:
        return max(row.value_columns()[-1] + 1 if row.values else 0 for row in self.body[:10])

    def is_titled(self) -> bool:
        return self.header.key() is not None

    def title(self) -> str:
        """To stand before its lines."""
        above = [row for row in self.preamble if not row.labels or len(row.cells) == 1][-1:]
        return f"'{above[0].text.strip(',;')[:40]}', " if above and sum(map(bool, above[0].cells)) == 1 else ""

    def lines(self) -> str:
        last = self.body[-1]
        first, end = self.body[0].number, last.bulk.line_numbers[-1] if last.bulk else last.number
        return f"from line {first}" if first == end and len(self.body) > 1 else f"lines {first} to {end}"


def find_blocks(grid: Grid, options: ReadingOptions) -> list[Block]:
    """The grid's tables of data, in order. Stray numbers in titles and footers are not among them."""
    blocks: list[Block] = []
    at = earliest = 0
    while at < len(grid.rows):
        if grid.rows[at].values < 2:
            at += 1
            continue
        block = _block_from(grid, earliest, at, options)
        at = max(block.end, at + 1)
        if block.body:
            blocks.append(block)
            earliest = at
    if len(blocks) < 2:
        return blocks
    main = max(blocks, key=lambda block: (block.is_titled() and block.length() > 1, block.length() * block.width()))
    return [block for block in blocks if block is main or _is_rival(block, main)]


def choose_block(grid: Grid, blocks: list[Block], table: int | None) -> Block:
    if not blocks:
        _check_spoiled(grid)
        what = "there is nothing in it" if not grid.rows else "no row holds both a time and a value"
        hint = " If cells are separated in an unusual way, give delimiter." if grid.delimiter and grid.rows else ""
        raise DataError(f"{grid.name}: no table of numbers was found: {what}.{hint}")
    if (table is None and len(blocks) > 1) or (table or 1) > len(blocks):
        listing = "; ".join(f"{number} is {block.title()}{block.lines()}" for number, block in enumerate(blocks[:8], 1))
        raise DataError(
            f"{grid.name}: holds {len(blocks)} table{'s' * (len(blocks) > 1)} ({listing}). Choose one with table. "
            "To fit several, list each in a study, or join them with a column 'experiment'."
        ).offering(
            *(Choice(f"Table {n}: {block.title()}{block.lines()}", "table", n) for n, block in enumerate(blocks[:8], 1))
        )
    return blocks[(table or 1) - 1]


def is_summary(row: Row) -> bool:
    return bool(_SUMMARY.fullmatch(row.first_filled()))


def _check_spoiled(grid: Grid) -> None:
    """Where every time has something unreadable beside it, that is the cause to name."""
    for row in grid.rows:
        for cell in (cell for column, cell in enumerate(row.cells) if row.values and row.kind(column) == TEXT):
            if cell.startswith("=") or is_spoiled_number(cell):
                remedy = remedy_for(cell) or "Give one plain number to a cell; if several share one, give delimiter."
                raise DataError(f"{grid.place(row.number)}: '{cell[:60]}' is not a number. {remedy}")


def _is_rival(block: Block, main: Block) -> bool:
    later = block.end > main.end
    if later and block.preamble and _AUXILIARY.fullmatch(block.preamble[-1].text):
        return False
    alike = block.key == main.key and block.width() == main.width()
    if block.length() == 1:
        return alike and (block.is_titled() or (later and not block.header.names))
    large = block.length() * block.width() > main.length() * main.width() / 2
    return block.is_titled() or (alike and (later or large)) or (large and not main.is_titled())


def _block_from(grid: Grid, earliest: int, at: int, options: ReadingOptions) -> Block:
    rows = grid.rows
    strong = []
    for row in rows[at : at + 60]:
        if not row.values and not row.is_comment():
            break
        strong += [row] * (row.values >= 2)
    counts = Counter(column for row in strong for column in row.value_columns()[:20])
    key = min((column for column, count in counts.items() if 2 * count >= len(strong)), default=min(counts))
    start = next(index for index in range(at, len(rows)) if rows[index].has_value(key))
    while start > earliest and rows[start - 1].has_value(key) and _is_incomplete(grid, start - 1, key):
        start -= 1
    header = find_header(grid, earliest, start, key, any_numbers=options.time_axis is not None)
    titled = header.key()
    if titled is not None and any(row.has_value(titled) for row in rows[header.body : header.body + 3]):
        key = titled
    block = Block(header, key, rows[earliest : header.first])
    _Follower(grid, block, options.missing).follow()
    return block


def _is_incomplete(grid: Grid, index: int, key: int) -> bool:
    """Whether a row with one value is the table's, as against a number in a title."""
    row = grid.rows[index]
    below = grid.rows[index + 1]
    if row.kind(key) != below.kind(key):
        return False
    if len(row.cells) == len(below.cells) and any(row.cells[key + 1 :]):
        return True
    if not index:
        return False
    over = grid.rows[index - 1]
    one_wavelength = over.has_value(key + 1) and (not over.cell(key) or time_heading(over.cell(key))[0] >= 2)
    return over.has_value(key) or one_wavelength or (not over.values and sum(map(bool, over.cells)) >= 2)


class _Follower:
    def __init__(self, grid: Grid, block: Block, missing: tuple[str, ...]) -> None:
        self.rows = grid.rows
        self.block = block
        self.key = block.key
        self.missing = missing
        self.spaced = grid.delimiter == " "
        leading = [row for row in self.rows[block.header.body : block.header.body + 5] if row.has_value(self.key)]
        names = block.header.names
        named = [column for column, name in enumerate(names) if name]
        self.columns = set(named or (column for row in leading[:1] for column in row.value_columns())) - {self.key}
        self.model = leading[0] if leading else None

    def follow(self) -> None:
        block = self.block
        at = self.block.header.body
        block.end = at
        gap: list[Row] = []
        while self.model and at < len(self.rows):
            row = self.rows[at]
            at += 1
            if row.is_comment() or row.is_ruler():
                block.skipped.append(row)
            elif not self._belongs(row) or (gap and not row.has_value(self.key)):
                gap.append(row)
            elif self._outgrows(row) or (gap and not self._bridges(gap, row)):
                break
            else:
                block.body.append(row)
                block.end = at
                gap = []
        labels = Counter(row.cells[0] for row in block.body if self.key)
        once = {label for label, count in labels.items() if count == 1} if labels.total() > len(labels) else set()
        while len(block.body) > 1 and (self._is_padding(block.body[-1]) or self._is_footer(block.body[-1], once)):
            if (last := block.body.pop()).kind(0) == TEXT:
                block.footers.insert(0, last)
        block.skipped = [row for row in block.skipped if block.body and row.number < block.body[-1].number]

    def _has_data(self, row: Row) -> bool:
        return row.values > 0 and not self.columns.isdisjoint(row.value_columns())

    def _belongs(self, row: Row) -> bool:
        assert self.model
        if row.bulk:
            return True
        if row.has_value(self.key):
            odd = row.kind(self.key) != self.model.kind(self.key)
            wordy = self.spaced and row.values == 1 and len(row.cells) > len(self.model.cells)
            return not wordy and (not odd or self._has_data(row)) and row.cells != self.block.header.names
        if not self._has_data(row) or is_summary(row):
            return False
        if row.cells[1:] == self.block.header.names[1:]:
            return False
        cell = row.cell(self.key)
        if row.kind(self.key) == TEXT:
            labelled = self.key > 0 and any(row.cells[: self.key]) and len(row.cells) == len(self.model.cells)
            return is_spoiled_number(cell) or cell in self.missing or labelled
        return not any(row.kind(column) == TEXT and self.model.has_value(column) for column in self.columns)

    def _outgrows(self, row: Row) -> bool:
        """A few numbers in a title are not the beginning of the much wider table under them."""
        block = self.block
        return not block.header.names and 0 < len(block.body) < 3 and row.values > 2 * block.body[0].values + 1

    def _bridges(self, gap: list[Row], row: Row) -> bool:
        """Whether the table goes on after rows of text. If so they are skipped, or kept where they hold data."""
        assert self.model
        names = self.block.header.names
        body = self.block.body
        others = [other for other in gap if not names or other.cells[1:] != names[1:]]
        if any(self._is_heading(other) for other in others) or row.values > len(self.model.cells):
            return False
        short_last = row is self.rows[-1] and not row.bulk and len(row.cells) < len(self.model.cells)
        if _AUXILIARY.fullmatch(gap[-1].text) or (short_last and not gap[-1].values):
            return False  # the numbers of a footer, under their label
        spoiled = [other for other in others if self._has_data(other) and len(other.cells) <= len(self.model.cells)]
        spoiled = [other for other in spoiled if not _SUMMARY.fullmatch(other.cells[0])]
        only_spoiled = len(spoiled) == len(gap) and self._has_data(row)
        named_runs = not others and any(map(is_experiment, names))  # files joined end to end, headings and all
        if body and not (only_spoiled or named_runs or self._continues(row)):
            return False
        body += spoiled
        self.block.skipped += [other for other in gap if other not in spoiled]
        return True

    def _is_heading(self, row: Row) -> bool:
        if Header(0, 0, row.cells).key() is not None and (not self.spaced or row.cells[0].lower() in ("t", "time")):
            return sum(map(bool, row.cells)) >= 2
        words = {row.cell(column) for column in (self.key, *self.columns) if row.kind(column) == TEXT}
        assert self.model
        numeric = self.model.value_columns()
        retitled = len({row.cell(column) for column in numeric if row.kind(column) == TEXT}) > max(len(numeric) / 2, 2)
        return not self.spaced and (len(words) > max(len(self.columns), 1) or (retitled and not row.values))

    def _continues(self, row: Row) -> bool:
        keys = [_order(other.cell(self.key)) for other in (*self.block.body[-2:], row) if other.has_value(self.key)]
        if len(keys) < 2 or not self._has_data(row) or not (self.block.header.names or len(keys) == 3):
            return False
        return keys[-1] < keys[-2] if keys[0] > keys[-2] else keys[-1] >= keys[-2]

    def _is_footer(self, row: Row, lone_labels: set[str]) -> bool:
        """Under 'name, time, value', the number of a line such as 'Slit, 2' falls in the column of time."""
        if row.cells[0] not in lone_labels or row.kind(0) != TEXT or row.bulk:
            return False
        if not row.cell(self.key):  # 'Dilutions', under rows of 'Raw Data'
            return True
        return (row.values == 1 and not any(row.cells[self.key + 1 :])) or bool(_SUMMARY.fullmatch(row.cells[0]))

    def _is_padding(self, row: Row) -> bool:
        """Plate readers fill the reads that were never made with a time of zero."""
        alone = all(kind == BLANK for column, kind in enumerate(row.kinds) if column != self.key) and not row.bulk
        zero = row.kind(self.key) in (NUMBER, STAMP) and not row.cell(self.key).strip("0:.,")
        return alone and (zero or len(row.cells) == 1)


def _order(cell: str) -> list[float]:
    """Enough of a number, clock time or date to tell which of two is later."""
    return [float(part.replace(",", ".")) for part in re.findall(r"(?:^-)?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?", cell)]
