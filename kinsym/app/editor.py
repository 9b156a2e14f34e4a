"""The mechanism's text as the page shows it: with its fault, or with a slider for each constant."""

from __future__ import annotations

import functools
import re
from typing import Any

from kinsym.app.constants import Constant, constants_of
from kinsym.app.work import MECHANISM
from kinsym.base.errors import KinsymError
from kinsym.language import parse_mechanism

_LINE_END = re.compile("\r\n|[\r\v\f\x85\u2028\u2029]")
_PLACE = re.compile(rf"^{re.escape(MECHANISM)}(?::\d+)*: ")


def plain_text(text: str) -> str:
    """With the lines that the parser counts."""
    return _LINE_END.sub("\n", text.encode(errors="replace").decode())


def is_blank(text: str) -> bool:
    return not any(line.partition("#")[0].strip() for line in text.split("\n"))


@functools.lru_cache(maxsize=4)  # one move of a slider asks several times
def examined(text: str) -> tuple[list[Constant], dict[str, Any] | None]:
    """Its constants, or else its fault."""
    try:
        return [] if is_blank(text) else constants_of(parse_mechanism(text, MECHANISM)), None
    except KinsymError as error:
        message = _PLACE.sub("", str(error).partition("\n")[0])
        place = getattr(error, "place", None)
        where = {"line": place.line.number, "start": place.start, "end": place.end} if place else {}
        return [], {"message": message} | where
