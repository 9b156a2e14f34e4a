"""Where a unit follows a number in a formula, and where a power of ten has lost its superscript.

After a space, as in `5 mM`, nothing but a unit can be meant. After an operator the word could be a fitted parameter,
as `d` is in `1/d`, so it is a unit only on the evidence of `_is_surely_a_unit`, or where it ends a value in a file that
has other units.
"""

from __future__ import annotations

import re

from kinsym.base.units import Unit
from kinsym.base.units.spelling import Reading, read_unit
from kinsym.base.units.symbols import symbol_for
from kinsym.language.parse.scanner import Scanner
from kinsym.language.parse.source import Place
from kinsym.language.units.working import MOLAR, TIME

_OPERATOR = re.compile(r"[/*×·⋅∙]")
_SPACED_STROKE = re.compile(r" +/\S")
_END_OF_VALUE = re.compile(r" *(?:$|[,:\]±]|\+ ?/? ?-|(?:in|to|with|if|and|or)\b)")
_LIKE_PARAMETERS = ("psi", "cal", "bar", "counts", "mole")  # long enough to be taken on trust, were they not
_SUBTRACTS = re.compile(r"-[^\W\d]| -[0-9]")  # 2/M-s is a formula
_MATTER = ("amount", "mass")
_COLDEST = 150.0  # a smaller number times K is arithmetic
_PLAIN_NUMBER = re.compile(r"[-+0-9.eE ]+(?:[×·⋅xX*] *10[-+^0-9⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)?")
_TIMES_TEN = re.compile(
    r"([×·⋅∙xX*∗]) *10(?:( *[-+] *[0-9]+(?:\.[0-9]*)?)|([1-9]|[12][0-9]))(?![0-9.^⁰¹²³⁴⁵⁶⁷⁸⁹]|[eE][-+0-9])"
)
_EXPONENT = re.compile(r"[-+][0-9]{1,2}")
_BARE_TEN = re.compile(r"(?<![/^])(?<!\*\*)10(-[0-9]{1,2})(?![0-9]|\.[0-9])")


def unit_after_space(scanner: Scanner) -> Unit | None:
    if scanner.sees(_OPERATOR) or scanner.next_character == "%" or not (whole := _reading(scanner)):
        return None
    _refuse_names(scanner, whole, _reading(scanner, scanner.names))
    return _taken(scanner, _reading(scanner, scanner.names))


def unit_after_operator(scanner: Scanner, alone: float | None, start: int, only_numbers: bool) -> Unit | None:
    """`alone` is the value of the formula from `start`, if it is a number and may be all there is."""
    if not scanner.sees(_OPERATOR) or not (whole := _reading(scanner)):
        return None
    reading = _reading(scanner, scanner.names)
    if _is_surely_a_unit(scanner, whole) and not scanner.names.issuperset(whole.words):
        _refuse_names(scanner, whole, reading)
    if reading is None:
        return None
    if only_numbers or _is_surely_a_unit(scanner, reading) or (reading == whole and _is_compound(scanner, reading)):
        return _taken(scanner, reading)
    if alone is None or not could_end_a_value(scanner.shape, reading, alone):
        return None
    per_second = scanner.shape[scanner.position : reading.end] == "/s"
    if per_second and alone != 1 and _PLAIN_NUMBER.fullmatch(scanner.shape, start, scanner.position):
        return _taken(scanner, reading)
    if not scanner.trusting:
        return None
    scanner.words_on_trust += len(reading.words)
    return _taken(scanner, reading)


def any_unit(scanner: Scanner) -> Unit | None:
    """Where no formula can stand, as after `?`."""
    if not (whole := _reading(scanner)):
        return None
    _refuse_names(scanner, whole, None)
    return _taken(scanner, whole)


def _reading(scanner: Scanner, names: frozenset[str] = frozenset()) -> Reading | None:
    return read_unit(scanner.shape, scanner.previous_end, names) if scanner.rest else None


def _taken(scanner: Scanner, reading: Reading | None) -> Unit | None:
    if reading is None:
        return None
    scanner.unit_words += reading.words
    scanner.move_to(reading.end)
    return Unit.of(reading.symbols)


def _refuse_names(scanner: Scanner, whole: Reading, shorter: Reading | None) -> None:
    """A unit may be followed by '*' and a name, but no name can stand within one."""
    clash = next((word for word in whole.words if word in scanner.names), None)
    if clash is None:
        return
    if shorter and scanner.shape[shorter.end :].lstrip(" ").startswith("*"):
        return
    respelled = Unit.of(whole.symbols).avoiding(scanner.names)
    raise Place(scanner.line, scanner.position, whole.end).error(
        f"'{clash}' is a name in this mechanism, so it cannot be a unit. Write the unit as '{respelled}', or rename "
        f"{clash}. To multiply by it, write '*'; to divide by it, put the number and its unit in brackets."
    )


def _is_surely_a_unit(scanner: Scanner, reading: Reading) -> bool:
    return bool(_SPACED_STROKE.match(scanner.shape, scanner.previous_end)) or any(map(is_plainly_a_unit, reading.words))


def _is_compound(scanner: Scanner, reading: Reading) -> bool:
    """As /M/s and g/L are. The likes of g*h and K/d are no units that a mechanism has a use for."""
    dimension = dict(Unit.of(reading.symbols).dimension)
    if (
        dimension.pop("time", -1) != -1
        or len(reading.words) < 2
        or _SUBTRACTS.search(scanner.shape, scanner.position, reading.end)
    ):
        return False
    return any(dimension == {kind: dimension.get(kind), "length": -3 * dimension.get(kind, 0)} for kind in _MATTER)


def is_plainly_a_unit(word: str) -> bool:
    """'min' and 'mM' are; 's', 'kg' and 'Da' are names that parameters have too."""
    symbol = symbol_for(word)
    if symbol is None or word in _LIKE_PARAMETERS or not word.isalpha():
        return False
    return len(word) > 2 or (len(word) == 2 and (Unit.labelled(symbol).dimension == MOLAR or word in ("hr", "kJ")))


def could_end_a_value(text: str, reading: Reading, number: float) -> bool:
    """Whether this is a unit that a value may well have, with nothing after it."""
    if not _END_OF_VALUE.match(text, reading.end):
        return False
    dimension = Unit.of(reading.symbols).dimension
    if dimension == {"temperature": 1}:
        return number > _COLDEST
    if dimension == TIME:
        return reading.words[0] not in ("h", "d")  # 2*h is more often twice a height
    return dimension.get("time") == -1 or ("length" in dimension and not dimension.keys().isdisjoint(_MATTER))


def lost_power_of_ten(scanner: Scanner, mantissa: float | None, is_first: bool) -> int | None:
    """The -5 of `1.2×10-5`, as pasted from a paper. What could as well be arithmetic is refused."""
    found = scanner.sees(_TIMES_TEN)
    if not found:
        return None
    sign, signed, run_on = found.groups()
    typeset = sign not in "*∗"
    if signed and typeset and mantissa is not None and _EXPONENT.fullmatch(signed):
        scanner.move_to(found.end())
        return int(signed)
    with_unit = mantissa is not None and read_unit(scanner.shape, found.end(), scanner.names) is not None
    is_all = is_first and _END_OF_VALUE.match(scanner.shape, found.end()) is not None
    if signed:
        doubtful = typeset or with_unit or is_all
    else:  # 1.2×105, but not 4*1024
        doubtful = with_unit or (typeset and mantissa is not None) or (is_all and len(run_on) == 1)
    if doubtful:
        _refuse_lost(Place(scanner.line, *found.span()), (signed or run_on).replace(" ", ""))
    return None


def refuse_bare_power_of_ten(scanner: Scanner) -> None:
    """As in `10-3 M`, or `f*10-3`."""
    if found := scanner.sees(_BARE_TEN):
        _refuse_lost(Place(scanner.line, *found.span()), found[1])


def _refuse_lost(place: Place, exponent: str) -> None:
    other = "(10)" + exponent if exponent[0] in "+-" else f"10{exponent}.0"
    raise place.error(
        f"is this a power of ten that has lost its superscript? Write 10^{exponent.lstrip('+')} if so, "
        f"and {other} if it is meant as it stands."
    )
