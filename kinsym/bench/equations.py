"""A mechanism as the plain Python that one would write for scipy. Neither sympy nor the compiled kernels take part.

Users' names never reach the source: every value is `v` and a number.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.evaluation import BOLTZMANN, GAS_CONSTANT, PLANCK
from kinsym.language.mechanism import Mechanism, definition_of, initial_name, varies

_JOINED = {"+": " + ", "*": " * ", "/": " / "}
_SPELLED = {
    "neg": "-{0}",
    "step": "1.0 * ({0} >= 0)",
    "factorial": "gamma({0} + 1)",
    "arrhenius": f"{{0}} * exp(-{{1}} / {GAS_CONSTANT} * (1 / {{2}} - 1 / {{3}}))",
    "eyring": f"{BOLTZMANN / PLANCK} * {{2}} * exp(({{1}} - {{0}} / {{2}}) / {GAS_CONSTANT})",
    **{sign: f"1.0 * ({{0}} {sign} {{1}})" for sign in ("<", "<=", ">", ">=")},
    "not": "1.0 * ({0} == 0)",
}
_FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil pow".split()  # noqa: SIM905
# Python's floats are several times as quick as numpy's in scalar code.
_FOR_FLOATS = {name: getattr(math, name) for name in [*_FUNCTIONS, "erf", "gamma", "inf"]}
_FOR_ARRAYS = {name: getattr(np, name) for name in [*_FUNCTIONS, "inf"]} | {
    "erf": special.erf,
    "gamma": special.gamma,
    "min": lambda *each: functools.reduce(np.minimum, each),
    "max": lambda *each: functools.reduce(np.maximum, each),
}


class Equations(NamedTuple):
    """Each function takes the values of `inputs`, and returns a function of the states and the time."""

    inputs: list[str]
    states: list[str]
    start: Callable[..., Any]  # the initial states, the beginning, and then each dose's time and amount
    slopes: Callable[..., Any]
    signals: Callable[..., Any]  # for whole time courses, as states x times


def equations_of(mechanism: Mechanism, signals: Sequence[str]) -> Equations:
    inputs = [name for name, each in mechanism.quantities.items() if each.formula is None]
    slopes = _slopes(mechanism)
    states = [name for name in mechanism.species if name not in mechanism.assigned]
    start = [*(Name(initial_name(name)) for name in states), mechanism.begin or Number(0.0)]
    start += [each for dose in mechanism.doses for each in (dose.time, dose.amount)]
    read = [Concentration(name) if name in mechanism.species else Name(name) for name in signals]

    def function(formulas: Sequence[Formula], arrays: bool = False) -> Callable[..., Any]:
        namespace = dict(_FOR_ARRAYS if arrays else _FOR_FLOATS)
        exec(_Writer(mechanism, inputs, states, slopes).source(formulas, arrays), namespace)
        return namespace["given"]  # type: ignore[no-any-return]

    derivatives = [slopes.get(name, Number(0.0)) for name in states]
    return Equations(inputs, states, function(start), function(derivatives), function(read, arrays=True))


class _Rate(Call):
    """A reaction's rate, which is worked out once for all its species."""

    __slots__ = ()


def _slopes(mechanism: Mechanism) -> dict[str, Formula]:
    terms: dict[str, list[Formula]] = {}
    for reaction in mechanism.reactions:
        rate = _Rate("+", (reaction.rate_law(),))
        for name, count in mechanism.changes(reaction).items():
            term = rate if count == 1 else Call("neg", (rate,)) if count == -1 else Call("*", (Number(count), rate))
            terms.setdefault(name, []).append(term)
    return {name: Call("+", tuple(each)) for name, each in terms.items()} | mechanism.equations


class _Writer:
    """What does not vary in time is worked out before the integration."""

    def __init__(self, mechanism: Mechanism, inputs: list[str], states: list[str], slopes: dict[str, Formula]) -> None:
        self.mechanism = mechanism
        self.slopes = slopes
        leaves: list[Formula] = [*map(Name, inputs), *map(Concentration, states)]
        self.names = {leaf: f"v{k}" for k, leaf in enumerate(leaves)}
        self.inputs = "".join(f"v{k}, " for k in range(len(inputs)))
        self.states = "".join(f"v{k}, " for k in range(len(inputs), len(leaves)))
        self.constant: list[str] = []
        self.varying: list[str] = []

    def source(self, formulas: Sequence[Formula], arrays: bool) -> str:
        results = ", ".join(map(self.text, formulas))
        inner = [f"({self.states}) = y{'' if arrays else '.tolist()'}", *self.varying, f"return [{results}]"]
        outer = [*self.constant, "def at(y, t):", *(f"    {line}" for line in inner), "return at"]
        return "\n".join(["def given(inputs):", f"    ({self.inputs}) = inputs", *(f"    {line}" for line in outer)])

    def text(self, node: Formula) -> str:
        match node:
            case Number(value):
                return f"({float(value)!r})"
            case Time():
                return "t"
            case Name() | Concentration():
                return self._named(node, definition_of(self.mechanism, node))
            case _Rate(_, (law,)):
                return self._named(node, law)
            case Call("d/dt", (Concentration(species),)):
                return self.text(self.slopes.get(species, Number(0.0)))
            case Call("^", (base, Number(power))) if float(power).is_integer():
                return f"({self.text(base)} ** {int(power)})"
            case Call("^", (Concentration() as base, power)):  # the integrator may overshoot zero
                return f"pow(max({self.text(base)}, 0.0), {self.text(power)})"
        return f"({_applied(node.function, list(map(self.text, node.arguments)))})"

    def _named(self, node: Formula, definition: Formula | None) -> str:
        if node not in self.names:
            assert definition is not None
            text = self.text(definition)
            self.names[node] = name = f"v{len(self.names)}"
            (self.varying if varies(self.mechanism, node) else self.constant).append(f"{name} = {text}")
        return self.names[node]


def _applied(function: str, arguments: list[str]) -> str:
    if function in _JOINED:
        return _JOINED[function].join(arguments)
    if function in _SPELLED:
        return _SPELLED[function].format(*arguments)
    if function in ("and", "or"):
        function = "min" if function == "and" else "max"
    return f"{'pow' if function == '^' else function}({', '.join(arguments)})"
