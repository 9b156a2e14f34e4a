"""A fast reaction's law as a sum of terms, each a constant times powers of the species that fast reactions move.

Everything else is part of the constants, even if it varies: a compartment's size, a catalyst, a boundary species.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping

from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.exchange.sbml.values import Values
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, walk
from kinsym.language.formula.algebra import ONE, ZERO, Product, add, divide, power, substitute
from kinsym.language.mechanism import initial_name

Orders = frozenset[tuple[str, float]]
Terms = dict[Orders, Formula]  # each with its constant, which has the term's sign

NOT_MASS_ACTION = (
    "a fast reaction needs a law of mass action in its own species, such as kf*A*B - kr*C. "
    "Write it so, or make it an ordinary reaction with large rate constants."
)
_MOST_TERMS = 16  # on the way to the two that mass action has


class FastLaws:
    def __init__(self, values: Values, moved: Collection[str], held: Collection[str]) -> None:
        self._values = values
        self._moved = moved
        self._held = held
        self._leaves: dict[Formula, bool] = {}

    def terms(self, law: Formula) -> Terms:
        if not self._moves(law):
            return summed([{frozenset(): substitute(law, self._as_constant)}])
        match law:
            case Concentration(name) if name in self._moved:
                return {frozenset({(name, 1.0)}): ONE}
            case Concentration() | Name():
                return self.terms(self._definition(law) or ZERO)
            case Call("+", parts):
                return summed(map(self.terms, parts))
            case Call("neg", (inner,)):
                return scaled(self.terms(inner), Number(-1.0))
            case Call("*", factors):
                return functools.reduce(_product, map(self.terms, factors))
            case Call("/", (above, below)):
                return _product(self.terms(above), _power(self.terms(below), -1.0))
            case Call("^", (base, Number(exponent))):
                return _power(self.terms(base), exponent)
            case Call("sqrt", (base,)):
                return _power(self.terms(base), 0.5)
        raise Refusal(NOT_MASS_ACTION)

    def _as_constant(self, leaf: Formula) -> Formula:
        is_held = isinstance(leaf, Concentration) and leaf.species in self._held
        return Name(initial_name(leaf.species)) if isinstance(leaf, Concentration) and is_held else leaf

    def _definition(self, leaf: Formula) -> Formula | None:
        if isinstance(leaf, Name):
            return self._values.quantities[leaf.name].formula
        return self._values.assigned.get(leaf.species) if isinstance(leaf, Concentration) else None

    def _moves(self, formula: Formula) -> bool:
        return any(self._leaf_moves(node) for node in walk(formula) if isinstance(node, Name | Concentration))

    def _leaf_moves(self, leaf: Formula) -> bool:
        if leaf not in self._leaves:
            is_moved = isinstance(leaf, Concentration) and leaf.species in self._moved
            self._leaves[leaf] = is_moved or self._moves(self._definition(leaf) or ZERO)
        return self._leaves[leaf]


def summed(laws: Iterable[Terms]) -> Terms:
    total: Terms = {}
    for terms in laws:
        for orders, constant in terms.items():
            total[orders] = _plus(total[orders], constant) if orders in total else constant
    if len(total) > _MOST_TERMS:
        raise Refusal(NOT_MASS_ACTION)
    return {orders: within_limits(each) for orders, each in total.items() if Product.of(each).coefficient}


def scaled(terms: Terms, factor: Formula) -> Terms:
    return {orders: Product.of(constant, factor).formula() for orders, constant in terms.items()}


def raised(base: Formula, exponent: float) -> Formula:
    return power(base, Number(exponent)) if exponent >= 0 else divide(ONE, power(base, Number(-exponent)))


def combined(*parts: tuple[float, Mapping[str, float]]) -> dict[str, float]:
    """The sum of these multiples of counts, without its zeros."""
    total: dict[str, float] = {}
    for times, counts in parts:
        for name, count in counts.items():
            total[name] = total.get(name, 0.0) + times * count
    return {name: count for name, count in total.items() if count}


def quotient(above: Formula, below: Formula) -> Product:
    """With whatever they share cancelled."""
    divisor = Product.of(below)
    return Product.of(above).times(Product(1 / divisor.coefficient, divisor.below, divisor.above))


def _plus(first: Formula, second: Formula) -> Formula:
    """With what they share outside the sum, where it can cancel."""
    ratio = quotient(first, second)
    mine = Product(Product.of(first).coefficient, ratio.above).formula()
    theirs = Product(Product.of(second).coefficient, ratio.below).formula()
    return Product.of(add(mine, theirs)).times(quotient(first, mine)).formula()


def _product(left: Terms, right: Terms) -> Terms:
    return summed(
        {frozenset(combined((1, dict(mine)), (1, dict(theirs))).items()): Product.of(first, second).formula()}
        for mine, first in left.items()
        for theirs, second in right.items()
    )


def _power(terms: Terms, exponent: float) -> Terms:
    if len(terms) != 1:
        raise Refusal(NOT_MASS_ACTION)
    [(orders, constant)] = terms.items()
    return {frozenset(combined((exponent, dict(orders))).items()): raised(constant, exponent)}
