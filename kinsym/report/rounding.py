"""Numbers to the digits that their errors justify."""

from __future__ import annotations

import math
import re

_MOST_DIGITS = 10


def number(value: float | None, digits: int = 6) -> str:
    if value is None or value != value:
        return "unknown"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def rounded(shown: float | None, value: float | None, error: float | None) -> str:
    """`shown`, which is the value, its error or a limit, to the second digit of the error and in the value's decade."""
    if shown is None or value is None or error is None or not 0 < error < math.inf:
        return number(shown, 4 if error is None else _MOST_DIGITS)
    if error > 5 * abs(value) or shown == 0:
        return number(shown, 2 if shown == error else 3)
    decade, last = _decade(max(abs(value), error)), _decade(float(f"{error:.1e}")) - 1
    if decade - last >= _MOST_DIGITS:
        return number(shown, 2 if shown == error else _MOST_DIGITS)
    if not last <= _decade(shown) <= decade + 2:
        return number(shown, 3)
    if -5 <= last <= 0 and -3 <= decade <= 4:
        return f"{shown:.{-last}f}"
    mantissa, power = f"{shown:.16e}".split("e")
    return f"{float(f'{mantissa}e{int(power) - decade}'):.{max(decade - last, 0)}f}e{decade}"


def with_error(value: float | None, error: float | None) -> str:
    return rounded(value, value, error) + ("" if error is None else f" ± {rounded(error, value, error)}")


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def _decade(value: float) -> int:
    return int(f"{value:.16e}".split("e")[1])
