"""Turn what was typed in Python, on the command line or in a study into an option's value.

Each function takes any spelling, returns the one form that the rest of kinsym sees, and accepts its own result.
It raises `Unacceptable` with what it expected; the caller adds the option's name.
"""

from __future__ import annotations

import datetime
import math
import os
import re
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.decoding import plain_typography
from kinsym.base.units import Measured

MOST_TIMES = 10_000_000
Converter = Callable[[Any], Any]


class Unacceptable(Exception):
    """Holds what the value should have been, to follow 'must be'."""


def number(value: Any, expected: str = "a number", infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise Unacceptable(expected)
    try:
        result = float(plain_typography(value) if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        raise Unacceptable(expected) from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise Unacceptable(expected)
    return result


def positive(value: Any) -> float:
    if (result := number(value, "a number above zero")) <= 0:
        raise Unacceptable("a number above zero")
    return result


def reading_time(value: Any) -> float:
    if (result := number(value, "a time, or inf for the steady state", infinite=True)) < 0:
        raise Unacceptable("a time of 0 or more, or inf for the steady state")
    return result


def tolerance(value: Any) -> float:
    expected = "a number from 1e-14 to 0.1"
    if not 1e-14 <= (result := number(value, expected)) <= 0.1:
        raise Unacceptable(expected)
    return result


def whole(least: int, most: float = math.inf) -> Converter:
    expected = f"a whole number from {least} " + ("up" if math.isinf(most) else f"to {most}")

    def convert(value: Any) -> int:
        if isinstance(value, str) and value.isdecimal() and len(value) < 100:
            value = int(value)
        if isinstance(value, bool) or not (isinstance(value, Integral) or number(value, expected).is_integer()):
            raise Unacceptable(expected)
        result = int(value) if isinstance(value, Integral) else int(number(value))
        if not least <= result <= most:
            raise Unacceptable(expected)
        return result

    return convert


def odd_window(value: Any) -> int:
    if (points := whole(5)(value)) % 2 == 0:
        raise Unacceptable("an odd number of wavelengths, such as 5 or 11")
    return points


def switch(value: Any) -> bool:
    if isinstance(value, str | Integral | np.bool_):
        word = str(value).strip().lower()
        if word in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            return word in ("true", "yes", "on", "1")
    raise Unacceptable("true or false")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise Unacceptable("text")
    return value.strip()


def word(value: Any) -> Any:
    """One of a list that a later layer knows, and checks."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else repr(value)


def moment(value: Any) -> str:
    """Left as text, since it is read as the file's own times are."""
    if isinstance(value, str | datetime.date | datetime.time):
        return text(str(value))
    return repr(number(value, "a time, a date and time, or 'first'"))


def name_or_position(value: Any) -> str | int:
    return text(value) if isinstance(value, str) else whole(1)(value)


def one_of(choices: tuple[str, ...]) -> Converter:
    def convert(value: Any) -> str:
        word = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
        if word is None or word not in choices:
            raise Unacceptable("one of " + ", ".join(f"'{choice}'" for choice in choices))
        return word

    return convert


def baseline(value: Any) -> str | None:
    try:
        return "shared" if switch(value) else None
    except Unacceptable:
        return one_of(("shared", "each"))(value)


def mark(words: Mapping[str, str]) -> Converter:
    """A punctuation mark, given as itself or by name."""

    def convert(value: Any) -> str:
        if isinstance(value, str) and (value in words.values() or value.lower() in words):
            return words.get(value.lower(), value)
        raise Unacceptable("one of " + ", ".join(f"'{word}'" for word in words if word.isalpha()))

    return convert


def window(value: Any) -> tuple[float, float]:
    expected = "two different numbers, such as 300:500 or (300, 500); either may be left out"
    if isinstance(value, str) and (dashed := re.fullmatch(r"\s*([\d.]+)\s*[-\u2013]\s*([\d.]+)\s*", value)):
        value = dashed.groups()
    ends = value.split(":" if ":" in value else ",") if isinstance(value, str) else _as_list(value, expected)
    if len(ends) != 2:
        raise Unacceptable(expected)
    low, high = (
        default if end is None or (isinstance(end, str) and not end.strip()) else number(end, expected, infinite=True)
        for end, default in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low == high:
        raise Unacceptable(expected)
    return min(low, high), max(low, high)


def ranges(value: Any) -> tuple[tuple[float, float], ...]:
    """One window, or several."""
    expected = "ranges such as 525:540,790:810 or [(525, 540), (790, 810)]"
    parts = _split(value) if isinstance(value, str) else _as_list(value, expected)
    try:
        return tuple(map(window, parts))
    except Unacceptable:
        try:
            return (window(value),)
        except Unacceptable:
            raise Unacceptable(expected) from None


def runs(value: Any) -> str:
    given = text(value)
    return given.lower() if given.lower() in ("columns", "sheets") else given


def plate(value: Any) -> Any:
    if not (isinstance(value, str | os.PathLike) or hasattr(value, "columns")):
        raise Unacceptable("a file or a DataFrame that holds the plate's map")
    return value


def response(value: Any) -> Any:
    """A file, a table or Data as it is, or a pair of arrays: times and values."""
    expected = "a file, kinsym.Data, or a pair (times, values) of equal length"
    if isinstance(value, str | os.PathLike) or hasattr(value, "columns") or hasattr(value, "times"):
        return value
    try:
        pair = tuple(np.array(each, dtype=float) for each in _as_list(value, expected))
    except (TypeError, ValueError, OverflowError):
        raise Unacceptable(expected) from None
    if len(pair) != 2 or pair[0].ndim != 1 or pair[0].shape != pair[1].shape:
        raise Unacceptable(expected)
    return pair


def times(value: Any) -> Floats:
    expected = "start:stop:count such as 0:12:7, or a list such as 0,2,4"
    if isinstance(value, str) and ":" in value:
        if len(parts := value.split(":")) != 3:
            raise Unacceptable(expected)
        start, stop, count = (number(part, expected) for part in parts)
        if not count.is_integer() or not (1 if start == stop else 2) <= count <= MOST_TIMES:
            raise Unacceptable(f"start:stop:count, where count is the number of times, from 2 to {MOST_TIMES:,}")
        if math.isinf(stop - start):
            raise Unacceptable(expected)
        return np.linspace(start, stop, int(count))
    if isinstance(value, str | Real):
        value = value.split(",") if isinstance(value, str) else [value]
    if not (listed := _as_list(value, expected)):
        raise Unacceptable(expected)
    found = np.array([number(item, expected, infinite=True) for item in listed])  # inf is the steady state
    if (found == -math.inf).any():
        raise Unacceptable(expected)
    return found


def names(value: Any) -> tuple[str, ...]:
    expected = "a list of names, such as A,B"
    listed = _split(value) if isinstance(value, str) else _as_list(value, expected)
    if not all(isinstance(name, str) for name in listed):
        raise Unacceptable(expected)
    return tuple(dict.fromkeys(map(_unquoted, listed)))


def dark(value: Any) -> tuple[str, ...]:
    """Each is a name, or a name with a range as in 'B=600:650'. See `name_and_range`."""
    if not isinstance(value, Mapping):
        return names(value)
    entries = []
    for name, where in value.items():
        if where is None or where is True:
            entries.append(name)
        else:
            entries += [f"{name}={low!r}:{high!r}" for low, high in ranges(where)]
    return names(entries)


def name_and_range(entry: str) -> tuple[str, tuple[float, float] | None]:
    """A name may itself hold '=', as CH2=CH2 does."""
    name, _, where = entry.rpartition("=")
    try:
        return (name.strip(), window(where)) if name else (entry, None)
    except Unacceptable:
        return entry, None


def groups(value: Any) -> tuple[tuple[str, ...], ...]:
    expected = "groups of two or more species, such as B=C,D=E=F or [('B', 'C')]"
    if isinstance(value, Mapping):
        value = [[name, *([other] if isinstance(other, str) else names(other))] for name, other in value.items()]
    listed = _split(value) if isinstance(value, str) else _as_list(value, expected)
    if listed and not isinstance(value, str) and all(isinstance(each, str) and "=" not in each for each in listed):
        listed = [listed]
    found = tuple(names(_split(each, "=") if isinstance(each, str) else each) for each in listed)
    if any(len(group) < 2 for group in found):
        raise Unacceptable(expected)
    return found


ARTEFACT_TERMS = 3  # the Gaussian and its first two derivatives


def artefact(value: Any) -> int:
    try:
        return whole(0, ARTEFACT_TERMS)(value)
    except Unacceptable:
        try:
            return ARTEFACT_TERMS * switch(value)
        except Unacceptable:
            raise Unacceptable(f"true, or a number of terms from 1 to {ARTEFACT_TERMS}") from None


def weights(value: Any) -> tuple[tuple[float, float, float], ...]:
    """Each is a range's ends and its weight. A number alone is the weight of everything."""
    expected = "ranges with weights above zero, such as 525:540=0.1,790:810=0.5 or {(525, 540): 0.1}"
    if isinstance(value, Mapping):
        value = list(value.items())
    listed = _split(value) if isinstance(value, str) else [value] if isinstance(value, Real) else value
    found = []
    for item in _as_list(listed, expected):
        parts = item.split("=") if isinstance(item, str) else [item] if isinstance(item, Real) else item
        try:
            *where, weight = _as_list(parts, expected)
            ends = window(where[0] if len(where) == 1 else where or ":")
            found.append((*ends, positive(weight)))
        except (Unacceptable, ValueError):
            raise Unacceptable(expected) from None
    return tuple(found)


def assignments(value: Any) -> dict[str, float]:
    expected = "names with numbers, such as T=298,[A]0=1e-3, or with units, such as [A]0=50uM,T=25degC"
    return {str(name): _amount(item, expected) for name, item in pairs_in(value, expected).items()}


def _amount(value: Any, expected: str) -> float:
    measured = Measured.read(value) if isinstance(value, str) else value
    return measured if isinstance(measured, Measured) else number(value, expected)


def renamings(value: Any) -> dict[str, str]:
    pairs = pairs_in(value, "headings with their new names, such as Abs1=A,Abs2=B")
    return {str(old): "" if new is None else _unquoted(str(new)) for old, new in pairs.items()}


NOISES = "white", "proportional", "poisson", "correlated", "robust", "flicker", "auto"


def noise(value: Any) -> str | dict[str, str]:
    """One kind, or a dict of them by column."""
    if isinstance(value, Mapping) or has_pairs(value):
        pairs = pairs_in(value, "columns with their kinds of noise, such as A=poisson,B=white")
        return {str(name): one_of(NOISES)(item) for name, item in pairs.items()} or "white"
    return one_of(NOISES)(value)


def sigma(value: Any) -> Any:
    """A float, '5%', 'relative', 'estimate', an array, or a dict of those by column."""
    if hasattr(value, "iloc") and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        value = dict(value.items())  # pandas' labels say which column is meant, whatever their order
    if isinstance(value, Mapping) or has_pairs(value):
        pairs = pairs_in(value, "columns with their deviations, such as A=0.1,B=5%")
        if not pairs:
            raise Unacceptable("given for each column")
        return {name: _deviation(item, ("relative",)) for name, item in pairs.items()}
    return _deviation(value, ("relative", "estimate"))


def _deviation(value: Any, words: tuple[str, ...]) -> Any:
    expected = "a number above zero, a percentage such as 5%, " + ", ".join(f"'{word}'" for word in words)
    expected += " or an array of numbers above zero"
    if isinstance(value, str) and value.strip().lower() in words:
        return value.strip().lower()
    if isinstance(value, str | Real) or getattr(value, "ndim", 1) == 0:
        percent = isinstance(value, str) and value.strip().endswith("%")
        if (size := number(value.strip()[:-1] if percent else value, expected)) <= 0:
            raise Unacceptable(expected)
        return f"{size:.15g}%" if percent else size
    try:
        return np.array(value, dtype=float)  # checked against the data, where missing points need none
    except (TypeError, ValueError, OverflowError):
        raise Unacceptable(expected) from None


def spectra(value: Any) -> Any:
    """A file, a table, or a dict by species."""
    if has_pairs(value) and not (isinstance(value, str) and os.path.exists(value)):
        return pairs_in(value, "a file, or species with their files such as A=a.csv,B=b.csv")
    if isinstance(value, Real):
        raise Unacceptable("a file of spectra, or a mapping from species to spectrum")
    return value


def time_or_spectrum(value: Any) -> Any:
    if isinstance(value, str):
        try:
            return number(value)
        except Unacceptable:
            return value
    return number(value, "a time, or a blank's spectrum") if isinstance(value, Real) else value


def _as_list(value: Any, expected: str) -> list[Any]:
    if isinstance(value, Mapping | bytes):
        raise Unacceptable(expected)
    try:
        return list(value)
    except TypeError:
        raise Unacceptable(expected) from None


def has_pairs(value: Any) -> bool:
    listed = value if isinstance(value, list | tuple) else [value]
    return bool(listed) and all(isinstance(item, str) and "=" in item for item in listed)


def pairs_in(value: Any, expected: str) -> dict[Any, Any]:
    if isinstance(value, Mapping):
        return dict(value)
    if not has_pairs(value):
        raise Unacceptable(expected)
    pairs: dict[str, str] = {}
    for item in _split(value if isinstance(value, str) else ",".join(value)):
        name, _, assigned = item.rpartition("=")
        if not (name := _unquoted(name)) or name in pairs:
            raise Unacceptable(expected + ", each name once")
        pairs[name] = assigned.strip()
    return pairs


def _split(listing: str, separator: str = ",") -> list[str]:
    """Split at the separators outside brackets and quotes, since a name may hold one."""
    parts = [""]
    depth = 0
    quoted = False
    for character in listing:
        quoted ^= character == '"'
        if not quoted:
            depth += (character in "([") - (character in ")]")
        if character == separator and depth <= 0 and not quoted:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


def _unquoted(name: str) -> str:
    return name.replace('"', "").strip()
