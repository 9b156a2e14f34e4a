"""The symbols that are known, each with its size and its dimension.

The base units are s, dm, mol, g, K, bar and J/mol. Pressure and molar energy are dimensions of their own, and not
products of mass, length and time, so that a change in the unit of time leaves them alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeVar

Key = TypeVar("Key")
Powers = Mapping[str, Fraction]  # of dimensions or of symbols; none is zero

TIME_SPELLINGS = {
    "fs": "femtosecond femtoseconds fsec",
    "ps": "picosecond picoseconds psec",
    "ns": "nanosecond nanoseconds nsec",
    "µs": "us μs usec μsec microsecond microseconds microsec",
    "ms": "msec msecs millisecond milliseconds millisec",
    "s": "sec secs second seconds sek sekunden secondes segundos с сек 秒",
    "min": "mins minute minutes minuten minutos мин 分",
    "h": "hr hrs hour hours std stunden heures horas ч час",
    "d": "day days tage jours dias días сут",
    "week": "weeks wk",
    "year": "years yr",
}
SECONDS = {
    **{unit: Fraction(1, 1000**power) for power, unit in enumerate(("s", "ms", "µs", "ns", "ps", "fs"))},
    **{"min": Fraction(60), "h": Fraction(3600), "d": Fraction(86400)},
    **{"week": Fraction(604800), "year": Fraction(31557600)},
}
CELSIUS = "°C"
ZERO_CELSIUS = Fraction("273.15")
_AVOGADRO = Fraction("6.02214076e23")
_PREFIXES = {"M": 6, "k": 3, "h": 2, "d": -1, "c": -2, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
_OTHER_SPELLINGS = {
    **TIME_SPELLINGS,
    "h": TIME_SPELLINGS["h"].replace(" std", ""),  # outside a heading of time, that is a standard deviation
    "M": "molar М",
    "mM": "millimolar мМ",
    "µM": "micromolar мкМ",
    "nM": "nanomolar нМ",
    "mol": "mole moles моль",
    "mmol": "ммоль",
    "molecule": "molecules molec",
    "L": "litre litres liter liters л",
    "g": "gram grams",
    "m": "metre meter",
    "K": "kelvin К",
    CELSIUS: "degC celsius ℃ ºC ˚C °С",
    "J": "joule Дж",
    "kJ": "кДж",
    "Torr": "torr",
    "V": "volt",
    "ppm": "ppmv",
    "ppb": "ppbv",
}
_LONGEST_CASED = 2  # letters: 'MIN' is a minute, but 'MS' and 'H' are no times


class Definition(NamedTuple):
    size: Fraction  # in the base units
    dimension: Powers


def combined(*factors: tuple[Mapping[Key, Fraction], Fraction | int]) -> dict[Key, Fraction]:
    """The product of these, each raised to its power."""
    total: dict[Key, Fraction] = {}
    for powers, exponent in factors:
        for key, power in powers.items():
            total[key] = total.get(key, 0) + power * exponent
    return {key: power for key, power in total.items() if power}


@cache
def definitions() -> dict[str, Definition]:
    found = {}

    def define(symbol: str, size: Fraction | int | str, prefixes: str = "", **dimension: int) -> None:
        powers = {name: Fraction(power) for name, power in dimension.items()}
        found[symbol] = Definition(Fraction(size), powers)
        for prefix in prefixes:
            found[prefix + symbol] = Definition(Fraction(size) * Fraction(10) ** _PREFIXES[prefix], powers)

    for symbol, seconds in SECONDS.items():
        define(symbol, seconds, time=1)
    define("Hz", 1, "kM", time=-1)
    define("M", 1, "mµnpf", amount=1, length=-3)
    define("mol", 1, "kmµnpf", amount=1)
    define("molecule", 1 / _AVOGADRO, amount=1)
    define("L", 1, "dmµn", length=3)
    define("m", 10, "dcmµn", length=1)
    define("g", 1, "kmµnp", mass=1)
    define("Da", 1, "k", mass=1, amount=-1)
    define("K", 1, temperature=1)
    define(CELSIUS, 1, temperature=1)
    define("J", 1, "kmµ", energy=1, amount=1)
    define("cal", "4.184", "kmµ", energy=1, amount=1)
    define("W", 1, "kmµn", energy=1, amount=1, time=-1)
    define("eV", Fraction("1.602176634e-19") * _AVOGADRO, "m", energy=1)
    define("bar", 1, "mµ", pressure=1)
    define("Pa", "1e-5", "Mkhm", pressure=1)
    define("atm", "1.01325", pressure=1)
    define("Torr", Fraction("1.01325") / 760, "m", pressure=1)
    define("mmHg", "133.322387415e-5", pressure=1)
    define("psi", "6894.757293168e-5", pressure=1)
    define("V", 1, "mµ", voltage=1)
    define("AU", 1, "m", absorbance=1)
    define("OD", 1, "m", absorbance=1)
    for symbol, size in (("%", "1e-2"), ("ppm", "1e-6"), ("ppb", "1e-9")):
        define(symbol, size, fraction=1)
    for symbol in ("RU", "RFU", "counts"):
        define(symbol, 1, "", **{symbol: 1})
    return found


@cache
def _by_spelling() -> dict[str, str]:
    found = {word: symbol for symbol, words in _OTHER_SPELLINGS.items() for word in words.split()}
    for symbol in definitions():
        litres = symbol[:-1] + "l" if symbol.endswith("L") else symbol
        for word in (symbol, litres):
            found |= {word.replace("µ", micro): symbol for micro in "µμu"}
    return found


def symbol_for(word: str) -> str | None:
    """'µM' for 'uM' and 'min' for 'Minutes'; None if the word is no unit."""
    spellings = _by_spelling()
    return spellings.get(word) or (spellings.get(word.lower()) if len(word) > _LONGEST_CASED else None)


def spellings_of(symbol: str) -> list[str]:
    return [symbol, *(word for word, meant in _by_spelling().items() if meant == symbol)]
