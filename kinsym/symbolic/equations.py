"""A mechanism's formulas as sympy expressions, with every named formula written out.

The states y solve dy/dt = N r(t, y), with the stoichiometry N. A rate r is the user's own law, or by mass action a
constant times each concentration to its order.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import sympy as sp

from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.mechanism import Mechanism, Reaction, initial_name
from kinsym.symbolic import functions

TIME = sp.Symbol("t")
GAS_CONSTANT = sp.Float("8.31446261815324", 17)
BOLTZMANN_OVER_PLANCK = sp.Float(1.380649e-23 / 6.62607015e-34, 17)
_LARGEST_INTEGER = 1e6  # a larger whole number is a measured value, and reads better as a float

_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "+": sp.Add,
    "*": sp.Mul,
    "/": lambda a, b: a / b,
    "neg": lambda a: -a,
    "log10": lambda a: sp.log(a) / sp.log(10),
    "abs": functions.magnitude,
    "step": functions.step,
    "floor": functions.floor,
    "ceil": lambda a: -functions.floor(-a),
    "factorial": functions.factorial,
    "max": lambda *values: functools.reduce(functions.larger, values),
    "min": lambda *values: functools.reduce(functions.smaller, values),
    "arrhenius": lambda k, energy, T, reference: k * sp.exp(-energy / GAS_CONSTANT * (1 / T - 1 / reference)),
    "eyring": lambda dH, dS, T: BOLTZMANN_OVER_PLANCK * T * sp.exp((dS - dH / T) / GAS_CONSTANT),
    **{name: getattr(sp, name) for name in ("exp", "log", "erf", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(sp, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
}


def symbol_for(name: str) -> sp.Symbol:
    """A user's name. Even a quoted "t", or an SBML id t, is not time."""
    return sp.Symbol(name, finite=True) if name == TIME.name else sp.Symbol(name)


def number(value: float) -> sp.Expr:
    return sp.Integer(int(value)) if float(value).is_integer() and abs(value) < _LARGEST_INTEGER else sp.Float(value)


class Equations:
    """d states/dt = N rates, where `changes` holds the columns of N. A written-out rate equation is one more rate."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.states = {name: symbol_for(name) for name in mechanism.species if name not in mechanism.assigned}
        self.state_symbols = set(self.states.values())
        self.traces: dict[sp.Symbol, sp.Symbol] = {}  # reactant -> the concentration below which it has run out
        self._named: dict[Formula, sp.Expr] = {}
        self.rates = [self._rate(reaction) for reaction in mechanism.reactions]
        self.rates += [self.translate(formula) for formula in mechanism.equations.values()]
        columns = [mechanism.changes(reaction) for reaction in mechanism.reactions]
        columns += [{name: 1.0} for name in mechanism.equations]
        self.changes = [{self.states[name]: number(count) for name, count in column.items()} for column in columns]
        self.initial = {state: self.translate(Name(initial_name(name))) for name, state in self.states.items()}
        self.begin = self.translate(mechanism.begin or Number(0.0))

    def varies(self, expression: sp.Expr) -> bool:
        symbols = expression.free_symbols
        return TIME in symbols or not symbols.isdisjoint(self.state_symbols)

    def right_hand_sides(self) -> dict[sp.Symbol, sp.Expr]:
        terms: dict[sp.Symbol, list[sp.Expr]] = {state: [] for state in self.states.values()}
        for rate, column in zip(self.rates, self.changes, strict=True):
            for state, count in column.items():
                terms[state].append(count * rate)
        return {state: sp.Add(*parts) for state, parts in terms.items()}

    def translate(self, formula: Formula) -> sp.Expr:
        match formula:
            case Number(value):
                return number(value)
            case Time() | Call("wavelength"):  # a response has no time, and takes the wavelength in its place
                return TIME
            case Concentration(name) if name in self.states:
                return self.states[name]
            case Concentration(name):
                return self._write_out(formula, self.mechanism.assigned[name])
            case Name(name):
                definition = self.mechanism.quantities[name].formula
                return symbol_for(name) if definition is None else self._write_out(formula, definition)
            case Call("^", (base, exponent)):
                return self._power(self.translate(base), self.translate(exponent))
            case Call("sqrt", (base,)):
                return self._power(self.translate(base), sp.S.Half)
        return _FUNCTIONS[formula.function](*map(self.translate, formula.arguments))

    def _write_out(self, name: Formula, definition: Formula) -> sp.Expr:
        if name not in self._named:
            self._named[name] = self.translate(definition)
        return self._named[name]

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Integer and not base.is_number:
            return base**exponent
        # Rounding takes a concentration that has run out just below zero, where it has no fractional power.
        return functions.power(base, exponent, int(not base.free_symbols.isdisjoint(self.state_symbols)))

    def _rate(self, reaction: Reaction) -> sp.Expr:
        if reaction.rate is not None:
            return self.translate(reaction.rate)
        assert reaction.constant is not None
        factors = [self.translate(reaction.constant)]
        for name, formula in reaction.orders.items():
            concentration = self.translate(Concentration(name))
            order = self.translate(formula)
            if name in reaction.reactants and name in self.states and not (order.is_Integer and order > 0):
                trace = self.traces.setdefault(concentration, sp.Dummy(f"trace {name}"))
                factors.append(functions.reactant(concentration, order, trace))
            else:
                factors.append(self._power(concentration, order))
        return sp.Mul(*factors)
