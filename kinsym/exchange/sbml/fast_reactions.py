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
    terms = signed_terms(values.symbols.law(index), values)
    if not terms or len({term.forward for term in terms}) < len(terms):
        raise Refusal(_NOT_MASS_ACTION)
    if len(terms) == 1:
        return _to_completion(terms[0], changes, values)
    forward, reverse = terms
    orders = _orders(reverse)
    for name, order in _orders(forward).items():
        orders[name] = orders.get(name, 0.0) - order
    constant = Product.of(divide(forward.constant, reverse.constant))
    for name in orders.keys() - changes.keys():
        constant = constant.times(Product.of(power(_fixed_level(name, values, held), Number(-orders[name]))))
    return _equilibrium(orders, changes, constant, values)


def _changes(index: int, values: Values) -> dict[str, float]:
    """By the names that the law uses."""
    symbols = values.symbols
    of_amount = {amount: symbols.names[key] for key, amount in symbols.amounts.items()}
    moved = [each for each in symbols.participants(index) if each.scale is not None]
    if len({each.scale for each in moved}) > 1:
        raise Refusal("a fast reaction needs plain numbers for its stoichiometry, and one conversion factor for all.")
    changes: dict[str, float] = {}
    for species, count, _ in moved:
        name = of_amount.get(species, species)
        changes[name] = changes.get(name, 0.0) + count
    return {name: count for name, count in changes.items() if count}


def _orders(term: Term) -> dict[str, float]:
    if not all(isinstance(order, Number) for order in term.orders.values()):
        raise Refusal(_NOT_MASS_ACTION)
    return {name: order.value for name, order in term.orders.items() if isinstance(order, Number)}


def _fixed_level(name: str, values: Values, held: Collection[str]) -> Formula:
    """Of a species that is in the law, and that the reaction does not change."""
    if name in held:
        return Name(initial_name(name))
    return values.assigned.get(name, Concentration(name))


def _equilibrium(orders: dict[str, float], changes: dict[str, float], constant: Product, values: Values) -> Equilibrium:
    """The law is zero where the product of [species]^order is the constant."""
    ratios = [orders.get(name, 0.0) / count for name, count in changes.items()]
    if ratios[0] <= 0 or not all(math.isclose(ratio, ratios[0]) for ratio in ratios):
        raise Refusal(_NOT_MASS_ACTION)
    symbols = values.symbols
    for key in symbols.amounts:
        if (name := symbols.names[key]) in changes:
            constant = constant.times(Product.of(power(symbols.volume(key), Number(orders[name]))))
    formula = power(constant.formula(), divide(ONE, Number(ratios[0])))
    if values.has_species(formula):
        raise Refusal(
            "the position of a fast reaction depends here on a species or a volume that it does not change itself. "
            "Make it an ordinary reaction with large rate constants."
        )
    return _written(changes, formula, values)


def _to_completion(term: Term, changes: dict[str, float], values: Values) -> Equilibrium:
    """It runs until something that it uses is gone. That is the opposite reaction with a constant of 0."""
    opposite = {name: -count if term.forward else count for name, count in changes.items()}
    used = {name for name, count in opposite.items() if count > 0}
    present = [values.value(Concentration(name)) for name in term.orders.keys() - used]
    if not used or not used <= term.orders.keys() or not all(present) or values.varies(term.constant):
        raise Refusal(_NOT_MASS_ACTION)
    return _written(opposite, ZERO, values)


def _written(changes: dict[str, float], constant: Formula, values: Values) -> Equilibrium:
    symbols = values.symbols
    states = {symbols.names[key]: amount for key, amount in symbols.amounts.items()}
    counts = {states.get(name, name): count for name, count in changes.items()}
    reactants = {name: -count for name, count in counts.items() if count < 0}
    return Equilibrium(reactants, {name: count for name, count in counts.items() if count > 0}, constant)
