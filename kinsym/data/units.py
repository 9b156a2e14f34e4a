"""Units of time, concentration and temperature, as people write them."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import lru_cache

from kinsym.base.arrays import Floats
from kinsym.base.units import Unit, unit_named
from kinsym.base.units.spelling import TEN
from kinsym.base.units.symbols import SECONDS, TIME_SPELLINGS
from kinsym.language.units.working import MOLAR, TIME

_TIME_UNITS = {word.casefold(): unit for unit, words in TIME_SPELLINGS.items() for word in (unit, *words.split())}
_PLAIN_NUMBER = re.compile(
    r"[0-9.]+(?:[eE][-+]?[0-9]+)?\s*\w*"
)  # as '100 s' or '100 nM': a value, in any cell but a heading's unit
_CELSIUS = re.compile(r"(?:°|º|˚|deg\.?|degrees?|o)?\s*C|℃|celsius", re.IGNORECASE)
_OTHER = re.compile(
    r"%|K|[°º]\s?C|℃|nm|cm-1|1/cm|m?(?:AU|OD|V|bar)|(?i:a\.\s?u\.?|counts|cps|rfu|torr|mmhg)|k?Pa|atm|pp[mb]"
    r"|[muµμn]?(?:g|mol)(?:/\w+)?|(?:h+:)?m+:s+|h+:m+"
)


def time_unit_named(word: str | None) -> str | None:
    """The usual symbol for a unit of time; None if the word is not one."""
    return _TIME_UNITS.get(word.strip().rstrip(".").casefold()) if word else None


def time_unit_in(text: str | None) -> str | None:
    """The same for a heading's unit, which may have a power of ten: '10^3 s' for '10³ s', and 'ms' for '10⁻³ s'."""
    if not text or (named := time_unit_named(text)):
        return named if text else None
    unit = unit_named("10^3 s" if text == "ks" else text)
    if unit is None or unit.dimension != TIME:
        return None
    same = next((symbol for symbol, seconds in SECONDS.items() if seconds == unit.size), None)
    return same or " ".join(f"10^{n}" if symbol == TEN else symbol for symbol, n in unit.symbols.items())


def time_ratio(source: str, target: str) -> Fraction | None:
    """What times in `source` are multiplied by to be in `target`; None if either is unknown."""
    if source == target:
        return Fraction(1)
    first, second = time_unit_in(source), time_unit_in(target)
    return Unit.labelled(first).ratio(Unit.labelled(second)) if first and second else None


@lru_cache(maxsize=256)  # a plate asks for every well
def amount_ratio(source: str, target: str) -> Fraction | None:
    """The same for concentrations, masses, pressures and amounts. Unknown units agree where they are spelled alike."""
    first = unit_named(source)
    second = unit_named(target)
    if first and second:
        return first.ratio(second) if first.is_celsius == second.is_celsius else None
    alike = re.sub(r"[\s.]", "", source).casefold() == re.sub(r"[\s.]", "", target).casefold()
    return Fraction(1) if alike and not (is_molar(source) or is_molar(target)) else None


def is_molar(unit: str | None) -> bool:
    known = unit_named(unit) if unit and not _is_value(unit) else None
    return known is not None and known.dimension == MOLAR


def _is_value(text: str) -> bool:
    return text[:1].isdigit() and _PLAIN_NUMBER.fullmatch(text) is not None


def is_celsius(unit: str | None) -> bool:
    return bool(unit and _CELSIUS.fullmatch(unit))


def is_unit(word: str) -> bool:
    """Whether a word is a unit that turns up in kinetic data, with or without brackets."""
    word = bare(word)
    return bool(
        (time_unit_named(word) and (len(word) > 1 or word.islower()))
        or (len(word) < 30 and (is_molar(word) or _OTHER.fullmatch(word) or _is_scaled(word)))
    )


def _is_scaled(word: str) -> bool:
    """As '10⁻³ g/L' and '10^3 s' are."""
    known = unit_named(word) if "10" in word and not _is_value(word) else None
    return known is not None and bool(known.dimension) and TEN in known.symbols


def bare(unit: str) -> str:
    """Without the brackets or the stroke that set a unit off."""
    enclosed = unit[:1] + unit[-1:] in ("()", "[]")
    return (unit[1:-1] if enclosed else unit.removeprefix("/")).strip()


def in_time_unit(times: Floats, source: str, target: str) -> Floats:
    ratio = time_ratio(source, target)
    assert ratio is not None
    return times * float(ratio.numerator) / float(ratio.denominator)  # 90 s is then exactly 1.5 min
