"""A mechanism's values as its text states them, and that text with one of them changed. All else in it stays."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from kinsym.base.errors import OptionError
from kinsym.base.text import number
from kinsym.base.units import Measured, Unit, unit_named
from kinsym.language import Mechanism
from kinsym.language.formula import Number
from kinsym.language.parse.builder import definitions_in
from kinsym.language.parse.scanner import NUMBER
from kinsym.language.parse.statements import Definition, Fitted
from kinsym.language.signs import nonnegative, positive_factors
from kinsym.language.units.molecules import leaves_out_molecules
from kinsym.language.write.spelling import write_name, write_number, write_uncertainty, write_unit

_DIGITS = 6  # of a fitted value in the text
_LEADING = re.compile(rf"\?|[-+]?{NUMBER.pattern}")
# A value that is fixed keeps its bounds and its uncertainty in a comment, to have them again when it is freed.
_PARKED = "  # when fitted: "
_PARKED_PART = re.compile(rf"{_PARKED}([^#]*?)(?= *#|$)")


class Constant(NamedTuple):
    name: str
    value: float | None  # these three are in its own unit
    lower: float
    upper: float
    unit: str
    fitted: bool
    local: bool


def constants_of(mechanism: Mechanism) -> list[Constant]:
    definitions = definitions_in(mechanism.text)
    positive = {*positive_factors(mechanism), *nonnegative(mechanism)}
    found = []
    for name in adjustable(mechanism):
        quantity = mechanism.quantities[name]
        given = definitions.get(name)
        value, unit = _stated(given)
        lower, upper = (given.lower, given.upper) if isinstance(given, Fitted) else (-math.inf, math.inf)
        lower = max(lower, 0.0) if name in positive else lower
        found.append(Constant(name, value, lower, upper, str(unit or ""), quantity.fitted, quantity.local))
    return found


def adjustable(mechanism: Mechanism) -> list[str]:
    return [
        name
        for name, each in mechanism.quantities.items()
        if each.formula is None and (each.declared or each.fitted) and name not in mechanism.logged
    ]


def typed_value(typed: str, constant: Constant) -> float:
    """From what was typed in its box, which may have another unit of the same kind."""
    with contextlib.suppress(ValueError):
        return float(typed)
    refusal = f"{constant.name} cannot be '{typed}'."
    if not (measured := Measured.read(typed)):
        raise OptionError(f"{refusal} Type a number such as 1.5 or 2e-3, with a point for its decimals.")
    given = Unit.labelled(measured.unit)
    if not (own := unit_named(constant.unit)):
        raise OptionError(f"{refusal} It has no unit in the mechanism's text, so write the value with its unit there.")
    if given.ratio(own) is None:
        raise OptionError(f"{refusal} That cannot be converted to its unit, {constant.unit}.")
    return given.convert(measured, own)


def with_constant(text: str, name: str, value: float | None, fitted: bool) -> str:
    return _rewritten(text, definitions_in(text).get(name), name, value, fitted)


def with_estimates(mechanism: Mechanism, estimates: Mapping[str, float]) -> str:
    """The text, starting from these. A value that is known to ± something stays, since it is evidence and no start."""
    text = mechanism.text
    definitions = definitions_in(text)
    for name, value in as_stated(mechanism, estimates).items():
        if not mechanism.quantities[name].known_to and math.isfinite(value):
            text = _rewritten(text, definitions.get(name), name, float(f"{value:.{_DIGITS}g}"), True)
    return text


def stated_units(mechanism: Mechanism) -> dict[str, str]:
    found = {name: _stated(given)[1] for name, given in definitions_in(mechanism.text).items()}
    return {name: str(unit) for name, unit in found.items() if unit and name in mechanism.quantities}


def as_stated(mechanism: Mechanism, values: Mapping[str, float]) -> dict[str, float]:
    """From the mechanism's working units to those of its text."""
    definitions = definitions_in(mechanism.text)
    found = {}
    for name, value in values.items():
        stated, unit = _stated(definitions.get(name))
        working = mechanism.quantities[name]
        if unit is None or working.unit is None:
            found[name] = value
        elif not leaves_out_molecules(unit):
            found[name] = working.unit.convert(value, unit)
        elif stated and working.value:
            found[name] = value * stated / working.value
    return found


def _stated(given: Definition | Fitted | None) -> tuple[float | None, Unit | None]:
    if isinstance(given, Fitted):
        return given.start, given.unit
    if given and isinstance(given.value.formula, Number):
        return given.value.formula.value, given.value.formula.unit
    return None, None


def _rewritten(text: str, given: Definition | Fitted | None, name: str, value: float | None, fitted: bool) -> str:
    """No line moves, so that the places of other definitions still hold."""
    sign = "~" if fitted else "="
    if given is None:
        return f"{text.removesuffix(chr(10))}\n{write_name(name)} {sign} {_written(value)}\n"
    place = given.place if isinstance(given, Fitted) else given.value.place
    before = re.sub(r"[=~](?= *$)", sign, place.line.text[: place.start])
    after = place.line.text[place.end :]
    stated, unit = _stated(given)
    limits = _limits(given)
    if isinstance(given, Fitted) and fitted and value is not None:
        value = min(max(value, given.lower), given.upper)
    middle = f"{_written(value)} {write_unit(unit)}".rstrip()
    leading = _LEADING.match(place.text)
    is_plain = leading and (leading[0] == "?" or float(leading[0]) == stated)
    if leading and is_plain and (fitted or not limits):
        middle = _written(value) + place.text[leading.end() :]
    elif limits:
        middle += (" " if fitted else _PARKED) + limits
    if fitted and isinstance(given, Definition) and (parked := _PARKED_PART.match(after)):
        middle, after = f"{middle} {parked[1]}", after[parked.end() :]
    lines = text.split("\n")
    lines[place.line.number - 1] = before + middle + after
    return "\n".join(lines)


def _limits(given: Definition | Fitted) -> str:
    if not isinstance(given, Fitted):
        return ""
    parts = [f"± {write_uncertainty(given.known_to, given.unit)}"] if given.known_to else []
    if (given.lower, given.upper) != (-math.inf, math.inf):
        parts.append(f"in [{write_number(given.lower)}, {write_number(given.upper)}]")
    return " ".join(parts)


def _written(value: float | None) -> str:
    return "?" if value is None else number(value, 15)
