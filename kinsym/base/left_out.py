"""How single readings are named, to leave them out: [RUN:][COLUMN][@TIME[#N]]. A part that is omitted means all."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from kinsym.base import option_values as values

_TIME = re.compile(r"(.*)@([-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))(?:#([1-9]\d{0,8}))?", re.DOTALL)


class LeftOut(NamedTuple):
    where: str  # the run and the column, either of which may itself hold ':'
    time: float  # NaN for all
    replicate: int  # among the readings of that name and time, from 1. 0 for all

    @staticmethod
    def read(entry: str) -> LeftOut:
        found = _TIME.fullmatch(entry)
        return LeftOut(found[1], float(found[2]), int(found[3] or 0)) if found else LeftOut(entry, math.nan, 0)


def readings(value: Any) -> tuple[str, ...]:
    expected = "readings such as A@120, run2:A@120 or run2:@120, or a whole run such as C4:"
    try:
        entries = values.names(value)
    except values.Unacceptable:
        raise values.Unacceptable(expected) from None
    if "" in entries:
        raise values.Unacceptable(expected)
    return entries


def spelling(run: str, column: str) -> str:
    """As the option holds it, which is without quotes."""
    return f"{run}:{column}".replace('"', "").strip()
