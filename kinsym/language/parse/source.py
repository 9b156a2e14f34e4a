"""The lines of a mechanism's text, and errors that point into them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from kinsym.base.decoding import INVISIBLE, plain_typography
from kinsym.base.errors import MechanismError
from kinsym.base.text import did_you_mean as nearest_name

_LINE_END = re.compile("\r\n|[\n\r\v\f\x85\u2028\u2029]")
_INVISIBLE = re.compile(f"[{INVISIBLE}]")
_MU = re.compile("[\u00b5\u03bc]")
_SHOWN = 100  # characters either side of a fault


class Line(NamedTuple):
    source: str
    number: int
    text: str


class Place(NamedTuple):
    line: Line
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.line.text[self.start : self.end]

    def error(self, message: str) -> MechanismError:
        first = max(0, self.start - _SHOWN)
        shown = self.line.text[first : self.start + _SHOWN].rstrip()
        shown = "".join(character if character.isprintable() else "?" for character in shown)
        carets = " " * (self.start - first) + "^" * min(max(1, self.end - self.start), _SHOWN)
        heading = f"{self.line.source}:{self.line.number}:{self.start + 1}"
        error = MechanismError(f"{heading}: {message}\n    {shown}\n    {carets}")
        error.place = self  # type: ignore[attr-defined]
        return error


def split_lines(text: str, source: str) -> Iterator[Line]:
    """Lines in which whatever looks the same is the same."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", plain_typography(_INVISIBLE.sub("", text)))
        # The micro sign and mu: the first one typed is kept, so that the name is the one the user will ask for.
        if mu := _MU.search(text):
            text = _MU.sub(mu.group(), text)
    text = text.removesuffix("\x1a").replace("\t", " ")
    for number, line in enumerate(_LINE_END.split(text), start=1):
        yield Line(source, number, line)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no known name is near."""
    return nearest_name(name[:200], (other for other in known if other != name))
