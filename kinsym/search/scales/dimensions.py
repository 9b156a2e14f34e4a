"""Dimensional analysis by numbers: give a formula's unknowns values at which it has a wanted size.

Terms that are added are of like size, a function's argument is near 1, and a product's last unknown takes up whatever
the other factors leave. So Km comes out near the concentration beside it, a constant in exp(-k*t) near 1/t, and a
second-order constant near 1/(concentration x time), in whatever units the data have.

A name is *open* until it has a value. To *aim* a formula is to give its open names values at which it has a target
size; to *settle* it is to do so with no target. The method is our own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data.values import is_derivative
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, algebra, walk
from kinsym.language.formula.evaluation import BOLTZMANN, GAS_CONSTANT, PLANCK, apply_to_arrays
from kinsym.language.mechanism import Quantity
from kinsym.search.scales.draws import Draws

_BARRIER = 4.0, 50.0  # activation energies, in units of RT: 10 to 125 kJ/mol at room temperature
_ORDERS = 0.4, 2.6  # of a reaction: a little beyond a half and two and a half
_ROOM_TEMPERATURE = 300.0  # kelvin
_HALF_DECAYED = 0.5  # the typical value of a decaying exponential
# Decades to either side of a size. The less that is known of it, the more.
_SPREAD_OF_A_TERM = 0.3  # of a sum with a target, or of a function's argument about 1
_SPREAD_OF_AN_EXTREME = 0.5  # an argument of min or max, so that each may be the one that counts
_SPREAD_OF_A_GUESS = 1.0  # about 1, where nothing gives a size
_SPREAD_OF_AN_ADDEND = 1.5  # as Km beside a concentration, from nearly first order to nearly saturated
_MINOR_TERM = 0.3  # of a signed target: the most for each term but the one that makes up the rest
# The share of points at which an exponential grows.
_GROWS_IF_NEGATED = 0.1
_GROWS_OTHERWISE = 0.3
_EXPONENTS = 0.1, 2.0  # those that are no barrier: large enough to matter, and not to dominate
_MINUENDS = 1.0, 4.0  # a in a - x, in units of x, so that the difference is positive
_FRACTIONS = 0.02, 0.98  # f in 1 - f, clear of both ends
_ABOVE_A_BOUND = 100  # times a lower bound: how far a value is drawn if there is no upper one


class _Magnitudes:
    """The typical sizes of formulas, for all the points of a design at once, as arrays of experiments x points."""

    def __init__(
        self,
        quantities: dict[str, Quantity],
        draws: Draws,
        stand_in: Callable[[Formula], Formula],
        values: dict[str, Any],
    ) -> None:
        """`stand_in` gives a formula for a typical concentration or d[A]/dt. Names not in `values` are open."""
        self.quantities = quantities
        self.draws = draws
        self.values = values
        self._stand_in = stand_in
        self._leaves: dict[int, tuple[Formula, list[Formula]]] = {}
        self._sizes: dict[str, Any] = {}
        self._time = draws.lifetime()

    def _resolved(self, formula: Formula) -> Formula:
        while True:
            if isinstance(formula, Concentration) or is_derivative(formula):
                formula = self._stand_in(formula)
            elif isinstance(formula, Name) and (each := self.quantities.get(formula.name)) and each.formula is not None:
                formula = each.formula
            else:
                return formula

    def leaves(self, formula: Formula) -> list[Formula]:
        """Its names, concentrations and time, through all the formulas that it uses."""
        if id(formula) not in self._leaves:  # hashing a tree would cost as much as walking it
            inner = self._resolved(formula)
            parts = [inner] if inner is not formula else list(formula.arguments) if isinstance(formula, Call) else []
            own = [formula] if isinstance(formula, Name | Concentration | Time) else []
            found = dict.fromkeys([*own, *(leaf for part in parts for leaf in self.leaves(part))])
            self._leaves[id(formula)] = formula, list(found)
        return self._leaves[id(formula)][1]

    def open_in(self, formula: Formula) -> list[str]:
        names = [leaf for leaf in self.leaves(formula) if isinstance(leaf, Name) and leaf.name not in self.values]
        return [leaf.name for leaf in names if self._resolved(leaf) is leaf]

    def _varies(self, formula: Formula) -> bool:
        return any(isinstance(leaf, Time | Concentration) for leaf in self.leaves(formula))

    def size(self, formula: Formula) -> Any:
        """The typical value of a formula in which nothing is open."""
        if isinstance(formula, Name) and formula.name not in self.values:
            if formula.name not in self._sizes:
                self._sizes[formula.name] = self.size(self._resolved(formula))
            return self._sizes[formula.name]
        match self._resolved(formula):
            case Number(value):
                return np.float64(value)
            case Name(name):
                return self.values[name]
            case Call("step", _):
                return np.float64(1.0)
            case Call("exp", (argument,)) if self._decays(argument):
                return np.float64(_HALF_DECAYED)
            case Call("^", (base, power)):
                return np.abs(self.size(base)) ** self.size(power)
            case Call(function, arguments):
                return apply_to_arrays(function, list(map(self.size, arguments)))
        return self._time

    def _decays(self, argument: Formula) -> bool:
        """Whether it grows with time or concentration, unlike Ea/RT on a temperature ramp."""
        return any(power > 0 and self._varies(factor) for factor, power in self._factors(argument, 1.0))

    def _factors(self, formula: Formula, power: float) -> Iterator[tuple[Formula, float]]:
        """With roots and absolute values taken apart too, where they hold something open."""
        for factor, own in algebra.factors(formula, self._resolved, power):
            match self._resolved(factor):
                case Call("sqrt" | "abs" as function, (inner,)) if self.open_in(inner):
                    yield from self._factors(inner, own / 2 if function == "sqrt" else own)
                case _:
                    yield factor, own


class Dimensions(_Magnitudes):
    """Gives the open names their values, one after another."""

    def aim(self, formula: Formula, target: Any, signed: bool = False) -> None:
        """Unless `signed`, only the target's magnitude counts, and the unknowns come out positive."""
        if not self.open_in(formula):
            return
        target = target if signed else np.abs(target)
        match self._resolved(formula):
            case Name(name):
                self.assign(name, target)
            case Call("*" | "/" | "neg" | "sqrt" | "abs", _):
                self._aim_product(formula, target, signed)
            case Call("+", terms):
                self._aim_sum(terms, target, signed)
            case Call("min" | "max", arguments):
                for argument in arguments:
                    self.aim(argument, target * self.draws.factor(_SPREAD_OF_AN_EXTREME))
            case Call("^", (base, power)) if not (self.open_in(base) or self._varies(base) or self._varies(power)):
                self.aim(power, np.log(np.abs(target)) / np.log(np.abs(self.size(base))), signed=True)
            case Call("^", (base, power)):
                self.aim_order(power)
                self.aim(base, np.abs(target) ** (1 / self.size(power)))
            case Call("exp", (argument,)) if not self._decays(argument):
                self._settle_barriers(argument)
                self.aim(argument, np.log(np.abs(target)), signed=True)
            case Call("arrhenius", (constant, energy, at, reference)):
                self._aim_barrier(energy, at, reference)
                self.aim(constant, target / self.size(Call("arrhenius", (Number(1.0), energy, at, reference))))
            case Call("eyring", (enthalpy, entropy, at)):
                self.aim(at, _ROOM_TEMPERATURE)
                kelvins = self.size(at)
                free_energy = GAS_CONSTANT * kelvins * np.log(BOLTZMANN * kelvins / PLANCK / np.abs(target))
                if self.open_in(entropy):
                    self._aim_barrier(enthalpy, at)
                    self.aim(entropy, (self.size(enthalpy) - free_energy) / kelvins, signed=True)
                self.aim(enthalpy, free_energy + kelvins * self.size(entropy), signed=True)
            case _:
                self.settle(formula)

    def aim_order(self, order: Formula) -> None:
        if self.open_in(order):
            self.aim(order, self.draws.uniform(*_ORDERS))

    def _aim_barrier(self, energy: Formula, *temperatures: Formula) -> None:
        for temperature in temperatures:
            self.aim(temperature, _ROOM_TEMPERATURE)
        self.aim(energy, GAS_CONSTANT * self.size(temperatures[0]) * self.draws.uniform(*_BARRIER))

    def _settle_barriers(self, exponent: Formula) -> None:
        """In exp(lnA - Ea/(R*T)), all the terms but the first, which is left to set the size."""
        if isinstance(total := self._resolved(exponent), Call) and total.function == "+":
            terms = sorted(filter(self.open_in, total.arguments), key=lambda term: len(list(walk(term))))
            for term in terms[1:]:
                self._settle_exponent(term)

    def _aim_product(self, product: Formula, target: Any, signed: bool) -> None:
        factors = list(self._factors(product, 1.0))
        for factor, _ in sorted(factors, key=lambda each: self._priority(each[0]))[:-1]:
            self.settle(factor)
        for factor, _ in factors:
            if self._stands_alone(factor):
                self.settle(factor)
        if carriers := [(factor, power) for factor, power in factors if self.open_in(factor)]:
            others = [(self.size(factor), power) for factor, power in factors if not self.open_in(factor)]
            raised = [np.sign(size) * np.abs(size) ** power for size, power in others]
            rest = reduce(np.multiply, raised, target * 0 + 1)
            carrier, power = carriers[0]
            size = np.abs(target / rest) ** (1 / power)
            self.aim(carrier, size * np.sign(target / rest) if signed else size, signed)

    def _priority(self, factor: Formula) -> tuple[int, ...]:
        """The factor with the highest priority sets the product's size."""
        inner = self._resolved(factor)
        quantity = self.quantities.get(inner.name) if isinstance(inner, Name) else None
        return (
            bool(self.open_in(factor)),
            not self._stands_alone(factor),
            not (isinstance(inner, Call) and inner.function in ("exp", "^")),
            quantity is None or quantity.upper > 1,
            isinstance(factor, Concentration),
            -len(list(walk(inner))),
        )

    def _stands_alone(self, factor: Formula) -> bool:
        """Whether its size follows from what is inside it."""
        match self._resolved(factor):
            case Call("+", terms):
                return not all(self.open_in(term) and not self._stands_alone(term) for term in terms)
            case Call("neg", (inner,)):
                return self._stands_alone(inner)
            case Call("^", (base, power)):
                return self._stands_alone(base) if self.open_in(base) else self._varies(base) or self._varies(power)
            case Call("exp", (argument,)):
                return self._decays(argument)
            case Call(function, _):
                return function not in ("*", "/", "sqrt", "abs", "min", "max", "arrhenius", "eyring")
        return False

    def _aim_sum(self, terms: tuple[Formula, ...], target: Any, signed: bool) -> None:
        unknown = sorted(filter(self.open_in, terms), key=lambda term: len(list(walk(term))))
        for term in unknown[signed:]:
            if signed:
                self.aim(term, target * self.draws.uniform(-_MINOR_TERM, _MINOR_TERM), signed=True)
            else:
                self.aim(term, target * self.draws.factor(_SPREAD_OF_A_TERM))
        if signed and self.open_in(unknown[0]):
            others = sum(self.size(term) for term in terms if not self.open_in(term))
            self.aim(unknown[0], target - others, signed=True)

    def settle(self, formula: Formula) -> None:
        """Give its unknowns values where nothing outside says how large it is."""
        if not self.open_in(formula):
            return
        match self._resolved(formula):
            case Name(name) if (
                name in self.quantities and -1 <= self.quantities[name].lower < self.quantities[name].upper <= 1
            ):
                self.assign(name, self.draws.uniform(self.quantities[name].lower, self.quantities[name].upper))
            case Call("+" | "min" | "max", terms):
                self._settle_sum(terms)
            case Call("neg", (inner,)):
                self.settle(inner)
            case Call("^", (base, power)) if self._varies(power):
                self.aim(power, self.draws.factor(_SPREAD_OF_A_TERM))
                self.settle(base)
            case Call("^", (base, power)) if isinstance(base, Number):
                self._settle_exponent(power)
            case Call("^", (base, power)):
                self.aim_order(power)
                self.settle(base)
            case Call("exp", (argument,)):
                self._settle_exponent(argument)
            case Call("step", (argument,)):
                self.settle(argument)
            case Name() | Call("*" | "/" | "sqrt" | "abs" | "arrhenius" | "eyring", _):
                self.aim(formula, self.draws.factor(_SPREAD_OF_A_GUESS))
            case Call(_, arguments):
                for argument in arguments:
                    self._aim_argument(argument, self.draws.factor(_SPREAD_OF_A_TERM))

    def _aim_argument(self, argument: Formula, target: Any, signed: bool = False) -> None:
        """Each function has its own typical time, or all the rates in a sum of exponentials would be alike."""
        outer = self._time
        self._time = self.draws.lifetime()
        self._sizes = {}
        self.aim(argument, target, signed)
        self._time = outer
        self._sizes = {}

    def _settle_exponent(self, exponent: Formula) -> None:
        if isinstance(total := self._resolved(exponent), Call) and total.function == "+":
            for term in total.arguments:
                self._settle_exponent(term)
        elif self._decays(exponent):
            written_as_decay = Number(-1.0) in [factor for factor, _ in self._factors(exponent, 1.0)]
            growing = _GROWS_IF_NEGATED if written_as_decay else _GROWS_OTHERWISE
            self._aim_argument(exponent, self.draws.sign(-1.0, growing), signed=True)
        else:
            factors = [(self._resolved(factor), power) for factor, power in self._factors(exponent, 1.0)]
            relative = any(power > 0 and isinstance(each, Call) and each.function == "+" for each, power in factors)
            absolute = not relative and any(power < 0 for _, power in factors)
            self.aim(exponent, self.draws.uniform(*_BARRIER) if absolute else self.draws.between(*_EXPONENTS))

    def _settle_sum(self, terms: tuple[Formula, ...]) -> None:
        for term in filter(self._stands_alone, terms):
            self.settle(term)
        known = [term for term in terms if not self.open_in(term)]
        unknown = list(filter(self.open_in, terms))
        if not known:
            self.settle(unknown[0])
            known = [unknown.pop(0)]
        size = sum(np.abs(self.size(term)) for term in known)
        opposed = _negated(known[0])
        for term in unknown:
            if _negated(term) == opposed:
                self.aim(term, size * self.draws.factor(_SPREAD_OF_AN_ADDEND))
            elif Time() in [each.arguments[0] if _negated(each) else each for each in known]:  # type: ignore[union-attr]
                self.aim(term, self.draws.moment() * (1 if opposed else -1), signed=True)
            elif opposed:  # a - x
                self.aim(term, size * self.draws.between(*_MINUENDS))
            else:  # 1 - f
                self.aim(term, size * self.draws.uniform(*_FRACTIONS))

    def assign(self, name: str, wanted: Any) -> None:
        """The value of one unknown: usable, within its bounds, and unless it is local the same in all experiments."""
        quantity = self.quantities.get(name, Quantity(name, local=True))
        wanted = np.broadcast_to(wanted, self.draws.shape)
        usable = np.isfinite(wanted) & (wanted != 0)
        experiments, points = np.indices(wanted.shape)
        chosen = np.argmax(usable * (1 + (experiments + points) % len(wanted)), axis=0)  # each has its turn
        shared = np.where(usable.any(axis=0), wanted[chosen, points[0]], self.draws.factor(_SPREAD_OF_A_GUESS))
        value = np.where(usable, wanted, shared) if quantity.local else shared
        self.values[name] = _within(value, quantity.lower, quantity.upper, self.draws)


def _negated(term: Formula) -> bool:
    return isinstance(term, Call) and term.function == "neg"


def _within(value: Floats, lower: float, upper: float, draws: Draws) -> Floats:
    """A value that is out of bounds changes its sign if that is enough, and is otherwise drawn again within them."""
    value = np.where(((value < lower) | (value > upper)) & (lower <= -value) & (-value <= upper), -value, value)
    if upper <= 0 < -lower:
        return -_within(-value, -upper, -lower, draws)
    if not (outside := (value < lower) | (value > upper)).any():
        return value
    if lower > 0:
        again = draws.between(lower, upper if upper < np.inf else _ABOVE_A_BOUND * lower)
    elif upper < np.inf:
        again = draws.uniform(max(lower, -upper), upper)
    else:
        again = np.abs(value)
    return np.where(outside, again, value)
