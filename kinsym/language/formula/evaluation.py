"""The value of a formula, without compiling it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, Quantity

# Exact in the SI, in J, mol, K and s.
GAS_CONSTANT = 8.31446261815324
BOLTZMANN = 1.380649e-23
PLANCK = 6.62607015e-34

_FROM_MATH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil"
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": lambda above, below: above / below,
    "^": math.pow,
    "neg": lambda x: -x,
    "abs": abs,
    "min": min,
    "max": max,
    "step": lambda x: float(x >= 0),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "and": lambda *truths: all(truths),
    "or": lambda *truths: any(truths),
    "not": operator.not_,
    "factorial": lambda x: math.gamma(x + 1),
    "arrhenius": lambda k, energy, at, reference: k * math.exp(-energy / GAS_CONSTANT * (1 / at - 1 / reference)),
    "eyring": lambda dh, ds, at: BOLTZMANN * at / PLANCK * math.exp((ds - dh / at) / GAS_CONSTANT),
}
_UFUNCS: dict[str, Callable[..., Any]] = {"/": np.divide, "^": np.power, "exp": np.exp, "log": np.log, "abs": np.abs}


def apply(function: str, arguments: Sequence[float]) -> float:
    """The function's value, or NaN where it has no finite one."""
    try:
        value = float(_OPERATIONS[function](*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def apply_to_arrays(function: str, arguments: Sequence[Any]) -> Any:
    """The same, element by element, but with infinities where numpy gives them."""
    if function in ("+", "*", "neg"):
        return _OPERATIONS[function](*arguments)
    if function in _UFUNCS:
        return _UFUNCS[function](*arguments)
    return np.vectorize(lambda *at: apply(function, at), otypes=[float])(*arguments)


def number_value(formula: Formula, known: Callable[[Formula], float | None] = lambda leaf: None) -> float | None:
    """The formula's value, or None if it has a leaf that is neither a number nor `known`."""
    if isinstance(formula, Number):
        return formula.value
    if not isinstance(formula, Call) or formula.function not in _OPERATIONS:  # as d[A]/dt and the wavelength
        return known(formula)
    values = []
    for argument in formula.arguments:
        value = number_value(argument, known)
        if value is None:
            return None
        values.append(value)
    return math.nan if any(map(math.isnan, values)) else apply(formula.function, values)


def value_of(
    formula: Formula, quantities: Mapping[str, Quantity], given: Mapping[str, float] | None = None
) -> float | None:
    """The value at those `given`, and otherwise at the fixed values and starts. None if there is no finite one."""

    def known(leaf: Formula) -> float | None:
        if not isinstance(leaf, Name):
            return None
        quantity = quantities[leaf.name]
        if quantity.formula is not None:
            return number_value(quantity.formula, known)
        return given[leaf.name] if given and leaf.name in given else quantity.value

    value = number_value(formula, known)
    return None if value is None or math.isnan(value) else value


def course_of(
    formula: Formula, mechanism: Mechanism, given: Mapping[str, Any], times: Any, amounts: Mapping[str, Any]
) -> Any:
    """At these times and concentrations, which may be arrays. A species that is not among them is at zero."""
    named: dict[Formula, Any] = {}

    def value(node: Formula) -> Any:
        match node:
            case Number(number):
                return number
            case Call(function) if function not in _OPERATIONS:
                return math.nan
            case Call(function, arguments):
                return apply_to_arrays(function, list(map(value, arguments)))
            case Name(name):
                quantity = mechanism.quantities[name]
                if (definition := quantity.formula) is None:
                    return given.get(name, math.nan if quantity.value is None else quantity.value)
            case Concentration(species):
                if (definition := mechanism.assigned.get(species)) is None:
                    return amounts.get(species, 0.0)
            case _:
                return times
        if node not in named:
            named[node] = value(definition)
        return named[node]

    with np.errstate(all="ignore"):
        return value(formula)
