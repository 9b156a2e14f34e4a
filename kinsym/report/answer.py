"""An answer other than a fit. It is written once, as sections, and from those come its text, its plots and its page."""

from __future__ import annotations

import abc
import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from kinsym.base.output import check_destination, write_atomically
from kinsym.report.saved import json_text
from kinsym.report.terminal import columns, legible_lines, paragraph
from kinsym.report.view import NotAvailable

if TYPE_CHECKING:
    from kinsym.report.plots.style import Panel


class Rows(NamedTuple):
    rows: Sequence[Sequence[str]]  # the first holds the headings
    alignments: str  # '<' or '>' for each column


class Verbatim(NamedTuple):
    text: str


Block = str | Rows | Verbatim  # a str is a paragraph


class Section(NamedTuple):
    title: str  # may be empty
    blocks: Sequence[Block]
    # Each with its caption. It is called only for pictures, so that words alone do not import matplotlib.
    panels: Callable[[], Iterable[tuple[str, Panel]]] = tuple


class Answer(abc.ABC):
    _inputs: Sequence[str] = ()  # the files that were read, which no output may replace

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what is unknown or infinite is None. The page lists its `sources`, if it has any."""

    @abc.abstractmethod
    def _title(self) -> str: ...

    @abc.abstractmethod
    def _sections(self) -> Sequence[Section]: ...

    def to_json(self, path: str | os.PathLike[str]) -> None:
        write_atomically(os.fspath(path), json_text(self.to_dict()), self._inputs)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        check_destination(os.fspath(path), self._inputs)
        write_atomically(os.fspath(path), self._page(), self._inputs)

    def plot(self) -> Any:
        """A matplotlib figure with all the plots."""
        from kinsym.report.plots.style import sheet_of

        return sheet_of(self._panels(), managed=True)

    def __str__(self) -> str:
        parts = [paragraph(self._title())]
        for section in (each for each in self._sections() if each.blocks):
            first, *others = (_lines(block, "  " * bool(section.title)) for block in section.blocks)
            parts += [paragraph(section.title) + first, *others]
        return "\n\n".join("\n".join(lines) for lines in parts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _page(self) -> str:
        from kinsym.report.page import answer_page

        return answer_page(self._title(), self._sections(), self.to_dict().get("sources") or [])

    def _picture(self, kind: str) -> bytes:
        from kinsym.report.plots.style import picture_of

        return picture_of(self._panels(), kind)

    def _panels(self) -> list[Panel]:
        if panels := [panel for section in self._sections() for _, panel in section.panels()]:
            return panels
        raise NotAvailable("This answer holds nothing to plot.")


def _lines(block: Block, margin: str) -> list[str]:
    if isinstance(block, str):
        return paragraph(block, margin, margin)
    if isinstance(block, Rows):
        return ["  " + line for line in columns(block.rows, block.alignments)]
    return [f"    {line}".rstrip() for line in legible_lines(block.text.rstrip()).split("\n")]
