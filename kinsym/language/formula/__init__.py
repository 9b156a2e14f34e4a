"""Formulas as trees. Users' names stay strings in the leaves and are never evaluated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from kinsym.base.units import Unit

# Function -> number of arguments; None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tanh", "erf", "step"), 1),
    **dict.fromkeys(("tan", "asin", "acos", "atan", "sinh", "cosh", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("floor", "ceil", "factorial"), 1),
    "min": None,
    "max": None,
    "arrhenius": 4,
    "eyring": 3,
}


@dataclass(frozen=True, slots=True)
class Number:
    value: float
    unit: Unit | None = None  # where the text gives one


@dataclass(frozen=True, slots=True)
class Name:
    """A key of `Mechanism.quantities`: a parameter, a named formula, an observable or an initial value."""

    name: str


@dataclass(frozen=True, slots=True)
class Concentration:
    species: str


@dataclass(frozen=True, slots=True)
class Time:
    pass


@dataclass(frozen=True, slots=True)
class Call:
    """One of FUNCTIONS, or an operator.

    `+` and `*` take two or more arguments, so that a long sum is not a deep tree. `/` and `^` take two, and `neg` one:
    a - b is `+`(a, `neg`(b)). step(x) is 1 for x >= 0 and 0 below. `d/dt` takes a Concentration, and `wavelength`
    takes nothing.
    """

    function: str
    arguments: tuple[Formula, ...]


Formula = Number | Name | Concentration | Time | Call
WAVELENGTH = Call("wavelength", ())  # in a response alone


def walk(formula: Formula) -> Iterator[Formula]:
    """Every node, in the order written."""
    pending = [formula]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))
