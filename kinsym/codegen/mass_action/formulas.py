"""A mechanism's formulas as values, and its rates as sums of monomials in the concentrations."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from kinsym.codegen.graph import ONE
from kinsym.codegen.mass_action.algebra import Algebra, Value
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.evaluation import BOLTZMANN, GAS_CONSTANT, PLANCK
from kinsym.language.mechanism import Mechanism, definition_of

_MOST_MONOMIALS = 8  # in one rate. A named sum of more is a pool, which is worked out once for all rates


class NotMassAction(Exception):
    """The mechanism holds something that takes sympy."""


class Monomial(NamedTuple):
    constant: Value  # still
    species: tuple[int, ...]  # sorted, each as often as its order. Pool k counts as the species -1 - k


class Names:
    """What a mechanism's names stand for."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        states = (name for name in mechanism.species if name not in mechanism.assigned)
        inputs = (name for name, each in mechanism.quantities.items() if each.formula is None)
        self.states = {name: index for index, name in enumerate(states)}
        self.inputs = {name: index for index, name in enumerate(inputs)}
        self._varies: dict[Formula, bool] = {}

    def varies(self, formula: Formula) -> bool:
        match formula:
            case Name(name) if name in self.inputs:
                return False
            case Time() | Call("wavelength"):
                return True
            case Concentration(name) if name in self.states:
                return True
            case Call(_, arguments):
                return any(map(self.varies, arguments))
            case Name() | Concentration():
                if formula not in self._varies:
                    self._varies[formula] = self.varies(self.definition(formula))
                return self._varies[formula]
        return False

    def definition(self, name: Name | Concentration) -> Formula:
        formula = definition_of(self.mechanism, name)
        assert formula is not None
        return formula


class Translator:
    def __init__(self, names: Names, algebra: Algebra) -> None:
        self.names = names
        self.algebra = algebra
        self.singular: list[Value] = []  # the denominators, and the arguments of logarithms and roots
        self.pools: dict[str, list[Monomial]] = {}
        self._values: dict[Formula, Value] = {}
        self._polynomials: dict[Formula, list[Monomial]] = {}

    def value(self, formula: Formula) -> Value:
        algebra = self.algebra
        match formula:
            case Name(name) if name in self.names.inputs:
                return Value(algebra.still.argument(self.names.inputs[name]))
            case Concentration(name) if name in self.names.states:
                return algebra.state(self.names.states[name])
            case Name() | Concentration():
                if formula not in self._values:
                    self._values[formula] = self.value(self.names.definition(formula))
                return self._values[formula]
            case Number(number):
                return algebra.number(number)
            case Time() | Call("wavelength"):  # a response has no time, and takes the wavelength in its place
                return algebra.time()
            case Call("^", (base, Number(exponent))):  # only small whole powers are left as numbers
                return algebra.whole_power(self.value(base), int(exponent))
        return self._call(formula.function, list(map(self.value, formula.arguments)))

    def _call(self, function: str, operands: list[Value]) -> Value:
        algebra = self.algebra
        match function, operands:
            case "+", _:
                return algebra.total(operands)
            case "*", _:
                return algebra.product(*operands)
            case "neg", [x]:
                return algebra.scaled(-1, x)
            case "/", [above, below]:
                return self._quotient(above, below)
            case "exp" | "abs", [x]:
                return algebra.apply(function, x)
            case "min" | "max", _:
                return functools.reduce(functools.partial(algebra.apply, function), operands)
            case "log" | "log10", [x]:
                self.singular.append(x)
                logarithm = algebra.apply("log", x)
                return logarithm if function == "log" else algebra.quotient(logarithm, algebra.number(math.log(10)))
            case "^", [base, exponent]:
                return self._power(base, exponent)
            case "sqrt", [base]:
                return self._power(base, algebra.number(0.5))
            case "arrhenius", [k, energy, at, reference]:
                one = algebra.number(1.0)
                warming = algebra.difference(self._quotient(one, reference), self._quotient(one, at))
                return algebra.product(k, algebra.apply("exp", algebra.scaled(1 / GAS_CONSTANT, energy, warming)))
            case "eyring", [enthalpy, entropy, at]:
                exponent = algebra.scaled(1 / GAS_CONSTANT, algebra.difference(entropy, self._quotient(enthalpy, at)))
                return algebra.scaled(BOLTZMANN / PLANCK, at, algebra.apply("exp", exponent))
        raise NotMassAction

    def _quotient(self, above: Value, below: Value) -> Value:
        self.singular.append(below)
        return self.algebra.quotient(above, below)

    def _power(self, base: Value, exponent: Value) -> Value:
        """Rounding takes a concentration that has run out just below zero, where it has no fractional power."""
        self.singular.append(base)
        return self.algebra.apply("power", base, exponent, self.algebra.number(bool(self.states_in(base))))

    def states_in(self, value: Value) -> set[int]:
        return {place - 1 for place in value.term.partials if value.moving and place <= len(self.names.states)}

    def polynomial(self, formula: Formula) -> list[Monomial]:
        if not self.names.varies(formula):
            return [Monomial(self.value(formula), ())]
        algebra = self.algebra
        match formula:
            case Concentration(name) if name in self.names.states:
                return [Monomial(algebra.number(1.0), (self.names.states[name],))]
            case Name() | Concentration():
                if formula not in self._polynomials:
                    self._polynomials[formula] = self._named_polynomial(formula)
                return self._polynomials[formula]
            case Call("*", factors):
                return functools.reduce(self._times, map(self.polynomial, factors))
            case Call("^", (base, Number(exponent))):
                return functools.reduce(self._times, [self.polynomial(base)] * int(exponent))
            case Call("neg", (inner,)):
                return self._times([Monomial(algebra.number(-1.0), ())], self.polynomial(inner))
            case Call("/", (above, below)) if not self.names.varies(below):
                divisor = self.value(below)
                return [Monomial(algebra.quotient(k, divisor), species) for k, species in self.polynomial(above)]
            case Call("+", terms):
                monomials = [each for term in terms for each in self.polynomial(term)]
                if len(monomials) <= _MOST_MONOMIALS:
                    return monomials
        raise NotMassAction

    def _named_polynomial(self, name: Name | Concentration) -> list[Monomial]:
        formula = self.names.definition(name)
        if not (isinstance(formula, Call) and formula.function == "+"):
            return self.polynomial(formula)
        monomials = [each for term in formula.arguments for each in self.polynomial(term)]
        if len(monomials) <= _MOST_MONOMIALS:
            return monomials
        if any(state < 0 for each in monomials for state in each.species):
            raise NotMassAction
        self.pools[name.name if isinstance(name, Name) else f"[{name.species}]"] = monomials
        return [Monomial(self.algebra.number(1.0), (-len(self.pools),))]

    def _times(self, left: list[Monomial], right: list[Monomial]) -> list[Monomial]:
        if len(left) > 1 and len(right) > 1:  # multiplied out, (a - x)(b - x) would lose its digits as x nears a
            raise NotMassAction
        return [
            Monomial(self._product(a.constant, b.constant), tuple(sorted(a.species + b.species)))
            for a in left
            for b in right
        ]

    def _product(self, a: Value, b: Value) -> Value:
        return a if b.term.value == ONE else self.algebra.product(a, b)
