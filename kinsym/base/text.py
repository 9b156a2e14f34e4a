"""Numbers and names as text: values to the digits that their errors justify, lists, and suggestions."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Sequence

_MOST_DIGITS = 10
_BEYOND_ARITHMETIC = 16  # decades: a limit so far below the last digit was set by rounding, and not by the data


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
    decade = _decade(max(abs(value), error))
    last = _decade(float(f"{error:.1e}")) - 1
    if decade - last >= _MOST_DIGITS:
        return number(shown, 2 if shown == error else _MOST_DIGITS)
    if _decade(shown) < last - _BEYOND_ARITHMETIC:
        return "0"
    if not last <= _decade(shown) <= decade + 2:
        return number(shown, 3)
    if decade == 0 or (-5 <= last <= 0 and -3 <= decade <= 4):
        return f"{shown:.{-last}f}"
    mantissa, power = f"{shown:.16e}".split("e")
    return f"{float(f'{mantissa}e{int(power) - decade}'):.{max(decade - last, 0)}f}e{decade}"


def with_error(value: float | None, error: float | None) -> str:
    return rounded(value, value, error) + ("" if error is None else f" ± {rounded(error, value, error)}")


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def _decade(value: float) -> int:
    return int(f"{value:.16e}".split("e")[1])


def listed(items: Sequence[str], most: int = 6, last: str = "and") -> str:
    """'A, B and C', or 'A, B and 7 more'."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    return "".join(shown) if len(shown) < 2 else f"{', '.join(shown[:-1])} {last} {shown[-1]}"


def did_you_mean(word: object, names: Iterable[str]) -> str:
    """' Did you mean ...?' with the nearest of `names`, or nothing."""
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(word).casefold(), list(folded), n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
