"""SBML's fast reactions, whose rates are zero at all times, as equilibria."""

from __future__ import annotations

import math
from collections.abc import Collection

from kinsym.exchange.sbml.document import Refusal
from kinsym.exchange.sbml.reactions import Term, signed_terms
from kinsym.exchange.sbml.values import Values
from kinsym.language.formula import Concentration, Formula, Name, Number
from kinsym.language.formula.algebra import ONE, ZERO, Product, divide, power
from kinsym.language.mechanism import initial_name
from kinsym.language.statements import Equilibrium

_NOT_MASS_ACTION = (
    "a fast reaction needs a law of mass action in its own species, such as kf*A*B - kr*C. "
    "Write it so, or make it an ordinary reaction with large rate constants."
)


def read_fast_reaction(index: int, values: Values, held: Collection[str]) -> Equilibrium | None:
    """None if it changes nothing."""
    changes = _changes(index, values)
    if not changes:
        return None
    terms = [_in_states(term, values) for term in signed_terms(values.symbols.law(index), values) or ()]
    if not terms or len({term.forward for term in terms}) < len(terms):
        raise Refusal(_NOT_MASS_ACTION)
    if len(terms) == 1:
        return _to_completion(terms[0], changes, values)
    forward, reverse = terms
    orders = _orders(reverse)
    for name, order in _orders(forward).items():
        orders[name] = orders.get(name, 0.0) - order
    # The law is zero where the product of [species]^order is the ratio of its constants.
    ratios = [orders.get(name, 0.0) / count for name, count in changes.items()]
    if ratios[0] <= 0 or not all(math.isclose(ratio, ratios[0]) for ratio in ratios):
        raise Refusal(_NOT_MASS_ACTION)
    unchanged = [
        _raised(Name(initial_name(name)) if name in held else Concentration(name), -order)
        for name, order in orders.items()
        if name not in changes
    ]
    constant = Product.of(divide(forward.constant, reverse.constant), *unchanged).formula()
    return _equilibrium(changes, _raised(constant, 1 / ratios[0]))


def _changes(index: int, values: Values) -> dict[str, float]:
    moved = [each for each in values.symbols.participants(index) if each.scale is not None]
    if len({each.scale for each in moved}) > 1:
        raise Refusal("a fast reaction needs plain numbers for its stoichiometry, and one conversion factor for all.")
    changes: dict[str, float] = {}
    for species, count, _ in moved:
        changes[species] = changes.get(species, 0.0) + count
    return {name: count for name, count in changes.items() if count}


def _in_states(term: Term, values: Values) -> Term:
    """With each concentration that is an amount over a volume taken apart."""
    symbols = values.symbols
    orders = _orders(term)
    volumes = []
    for key, amount in symbols.amounts.items():
        if order := orders.pop(symbols.names[key], 0.0):
            orders[amount] = order
            volumes.append(_raised(symbols.volume(key), -order))
    constant = Product.of(term.constant, *volumes).formula()
    return Term(term.forward, constant, {name: Number(order) for name, order in orders.items()})


def _orders(term: Term) -> dict[str, float]:
    if not all(isinstance(order, Number) for order in term.orders.values()):
        raise Refusal(_NOT_MASS_ACTION)
    return {name: order.value for name, order in term.orders.items() if isinstance(order, Number)}


def _to_completion(term: Term, changes: dict[str, float], values: Values) -> Equilibrium:
    """It runs until something that it uses is gone. That is the opposite reaction with a constant of 0."""
    opposite = {name: -count if term.forward else count for name, count in changes.items()}
    used = {name for name, count in opposite.items() if count > 0}
    present = [values.value(Concentration(name)) for name in term.orders.keys() - used]
    if not used or not used <= term.orders.keys() or not all(present) or values.value(term.constant) == 0:
        raise Refusal(_NOT_MASS_ACTION)
    return _equilibrium(opposite, ZERO)


def _equilibrium(changes: dict[str, float], constant: Formula) -> Equilibrium:
    reactants = {name: -count for name, count in changes.items() if count < 0}
    return Equilibrium(reactants, {name: count for name, count in changes.items() if count > 0}, constant)


def _raised(base: Formula, exponent: float) -> Formula:
    return power(base, Number(exponent)) if exponent >= 0 else divide(ONE, power(base, Number(-exponent)))
