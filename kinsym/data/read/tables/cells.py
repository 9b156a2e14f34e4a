"""What one cell holds, and which mark is the decimal one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from kinsym.base.errors import Choice, DataError
from kinsym.data.read.tables.clock import is_stamp
from kinsym.data.units import is_unit

# From NUMBER up, a cell is a value.
BLANK, MISSING, TEXT, NUMBER, STAMP, QUANTITY, LIMIT = range(7)

_MISSING = re.compile(r"-?nan|nat|null|none|missing|#?n/?a|#nv|<na>|n/?d|n\. ?[abdm]\.?|-{1,3}|[.?]", re.IGNORECASE)
_PLAIN = r"[+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+| ?[x×·*] ?10\^[+-]?[0-9]+)?"
_GROUPED = (
    r"[+-]?[1-9][0-9]{0,2}(?:(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|(?:,[0-9]{3})+(?:\.[0-9]+)?|(?:\.[0-9]{3})+(?:,[0-9]+)?)"
)
_NUMBER = re.compile(f"{_PLAIN}|{_GROUPED}")
_QUANTITY = re.compile(rf"({_PLAIN}) ?(\D.*)")
_LIMIT = re.compile(rf"(?:([<≤⩽≦＜])|[>≥⩾≧＞])=? *({_PLAIN}|{_GROUPED})")
_THOUSAND = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXPONENT = re.compile(r"[dD]|[x×·*]10\^")
_SPOILED = re.compile(
    r"(?:[<>~≤≥≈]=? ?)?[+-]?[.,]?[0-9]|[+-]?(?:inf(?:init[ye])?\b|∞)|#[A-Z/0]+[!?]|###", re.IGNORECASE
)
_INFINITY = re.compile(r"\+?(?:inf(?:inity|inite)?\.?|∞)", re.IGNORECASE)


class Exact(str):
    """A number from a workbook or a DataFrame: its point is a decimal point, whatever the text cells use."""


def kind_of(cell: str) -> int:
    if not cell:
        return BLANK
    if _NUMBER.fullmatch(cell):
        return NUMBER
    if len(cell) > 60:
        return TEXT
    if _MISSING.fullmatch(cell):
        return MISSING
    if _LIMIT.fullmatch(cell):
        return LIMIT
    if is_stamp(cell):
        return STAMP
    return QUANTITY if (parts := _QUANTITY.fullmatch(cell)) and is_unit(parts[2]) else TEXT


def is_spoiled_number(cell: str) -> bool:
    """Text such as '~0.1', '1.2.3', 'inf' or '#VALUE!', which stands where a number was meant."""
    return bool(_SPOILED.match(cell))


def is_infinity(cell: str) -> bool:
    """As a time, it is the steady state. It is no reading."""
    return bool(_INFINITY.fullmatch(cell))


def remedy_for(cell: str) -> str | None:
    """For the spoiled cells that are better mended than left out."""
    if cell.startswith("="):
        return "The workbook holds the formula but not its result: open it in a spreadsheet and save it again."
    if "±" in cell or "+/-" in cell:
        return "Put the deviations in a column of their own, headed as in 'A_sd'."
    return None


def limit_and_side(cell: str) -> tuple[str, int]:
    """('0.1', -1) for '<0.1' and ('3', 1) for '>3'. Any other cell comes back as it is, with 0."""
    parts = _LIMIT.fullmatch(cell)
    return (parts[2], -1 if parts[1] else 1) if parts else (cell, 0)


def number_and_unit(cell: str) -> tuple[str, str]:
    parts = _QUANTITY.fullmatch(cell)
    return (parts[1], parts[2]) if parts else (cell, "")


def to_number(cell: str, decimal: str) -> float | None:
    """A NUMBER cell's value; None if it is not a finite number with this decimal mark."""
    if type(cell) is Exact:
        return float(cell)
    if (grouping := "," if decimal == "." else ".") in cell:
        if _mark_shown(cell) == grouping:
            return None
        cell = cell.replace(grouping, "")
    cell = cell.replace(",", ".")
    try:
        value = float(cell)
    except ValueError:
        try:
            value = float(_EXPONENT.sub("e", cell.replace(" ", "").replace("'", "")))
        except ValueError:
            return None
    return value if math.isfinite(value) else None


def _mark_shown(cell: str) -> str | None:
    """The decimal mark that a number proves; None if it has none, or may be in thousands."""
    point = cell.rfind(".")
    comma = cell.rfind(",")
    if point == comma or _THOUSAND.fullmatch(cell):
        return None
    last, other = (".", ",") if point > comma else (",", ".")
    return other if cell.count(last) > 1 else last


def marks_shown(numbers: Iterable[tuple[str, int]]) -> dict[str, tuple[str, int]]:
    """The first cell and line that prove '.' or ',', and under '.?' and ',?' the first that leave it open."""
    shown: dict[str, tuple[str, int]] = {}
    for cell, line in numbers:
        if type(cell) is not Exact and (("," in cell and "," not in shown) or ("." in cell and "." not in shown)):
            shown.setdefault(_mark_shown(cell) or (",?" if "," in cell else ".?"), (cell, line))
    return shown


def decimal_mark(numbers: Sequence[tuple[str, int]], delimiter: str | None, place: str) -> tuple[str, bool]:
    """The table's decimal mark, and whether the other mark groups thousands. `place` ends where a line number goes."""
    shown = marks_shown(numbers)
    if "." in shown and "," in shown:
        (first, at), (second, line) = sorted((shown["."], shown[","]), key=lambda pair: pair[1])
        raise DataError(
            f"{place}{line}: '{second}' has another decimal mark than '{first}' in line {at}. Use one mark throughout."
        )
    if "," in shown or "." in shown:
        return (",", ".?" in shown) if "," in shown else (".", ",?" in shown)
    # Where semicolons suggest a continental locale, 500 and 1.000 may well be two whole numbers.
    continental = delimiter == ";" and ".?" in shown and any(len(cell) == 3 and cell.isdigit() for cell, _ in numbers)
    if ",?" in shown or continental:
        cell, line = shown.get(",?") or shown[".?"]
        small, large = ("comma", "point") if "," in cell else ("point", "comma")
        raise DataError(
            f"{place}{line}: '{cell}' is ambiguous: its {small} may mark decimals or thousands. Set decimal to "
            f"'{small}' for {cell.replace(',', '.')}, or to '{large}' for {re.sub('[.,]', '', cell)}."
        ).offering(
            Choice(f"It is {cell.replace(',', '.')}", "decimal", small),
            Choice(f"It is {re.sub('[.,]', '', cell)}", "decimal", large),
        )
    return ".", False
