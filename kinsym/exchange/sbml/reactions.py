"""SBML reactions, whose rates are in amounts, as reactions in concentrations.

Where a reaction's species differ in volume, conversion factor or a stoichiometry that is a formula, no one rate serves
them all. It then becomes one reaction for each group that shares these, with the other groups' reactants as catalysts.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from kinsym.exchange.sbml.conventions import STOPPING_POWER, annotation_of
from kinsym.exchange.sbml.document import within_limits
from kinsym.exchange.sbml.symbols import Participant
from kinsym.exchange.sbml.values import Values
from kinsym.language import limits
from kinsym.language.formula import Call, Concentration, Formula, Number
from kinsym.language.formula.algebra import ONE, Product, add, multiply, parts
from kinsym.language.mechanism import Reaction


class Term(NamedTuple):
    """constant * product of [species]^order, forwards or backwards."""

    forward: bool
    constant: Formula
    orders: dict[str, Formula]


def mass_action_terms(law: Formula, values: Values) -> list[Term] | None:
    """A forward term, and then the reverse one if the law is a difference. None if the law has another form."""
    terms = _signed_terms(law, values)
    if not terms or any(values.may_be_negative(term.constant) for term in terms):
        return None
    return terms if [term.forward for term in terms] == [True, False][: len(terms)] else None


def _signed_terms(law: Formula, values: Values) -> list[Term] | None:
    """One or two, any forward one first."""
    product = Product.of(law)
    sums = [factor for factor in product.above if len(parts("+", factor)) > 1 and values.has_species(factor)]
    if len(sums) > 1 or any(len(parts("+", factor)) > 2 for factor in sums):
        return None
    products = [product]
    if sums:
        common = product.times(Product(below=(sums[0],)))
        products = [common.times(Product.of(term)) for term in parts("+", sums[0])]
    terms = [term for product in products if (term := _term(product, values)) is not None]
    return sorted(terms, key=lambda term: not term.forward) if len(terms) == len(products) else None


def _term(product: Product, values: Values) -> Term | None:
    if any(map(values.has_species, product.below)):
        return None
    constants = []
    orders = dict[str, Formula]()
    for factor in product.above:
        if not values.has_species(factor):
            constants.append(factor)
            continue
        power = _power(factor, values)
        if power is None:
            return None
        species, order, volumes = power
        orders[species] = add(orders[species], order) if species in orders else order
        constants += volumes
    constant = Product(abs(product.coefficient), tuple(constants), product.below).formula()
    return Term(product.coefficient >= 0, constant, orders)


def _power(factor: Formula, values: Values) -> tuple[str, Formula, list[Formula]] | None:
    """Species, order and constant factors. None for a species that starts below zero, as no concentration does."""
    found: tuple[str, Formula, list[Formula]]
    match factor:
        case Concentration(species):
            found = (species, ONE, [])
        case Call(function, (Concentration(species), order)) if function == STOPPING_POWER:
            return None if values.varies(order) else (species, order, [])
        case Call("sqrt", (Concentration(species),)):
            found = (species, Number(0.5), [])
        case Call("^", (base, order)) if not values.varies(order) and (values.value(order) or 0) > 0:
            # An amount is a concentration times a volume.
            first, *volumes = parts("*", base)
            if not isinstance(first, Concentration) or any(map(values.varies, volumes)):
                return None
            found = (first.species, order, [Call("^", (multiply(*volumes), order))] if volumes else [])
        case _:
            return None
    return None if (values.value(Concentration(found[0])) or 0) < 0 else found


def read_reaction(index: int, values: Values, held: Collection[str], speed: Formula = ONE) -> list[Reaction]:
    symbols = values.symbols
    participants = [
        _within_range(participant) for participant in symbols.participants(index) if participant.coefficient
    ]
    scales = list(dict.fromkeys(participant.scale for participant in participants if participant.scale is not None))
    if participants and not scales:
        first = next(key for key in symbols.species if symbols.state(key) == participants[0].species)
        scales = [Product(below=(symbols.volume(first),)).formula()]
    whole = annotation_of(symbols.reactions[index]).get("law") == "whole"
    law = multiply(speed, symbols.law(index))
    stopping_law = multiply(speed, symbols.law(index, keep_stops=True))
    reactions: list[Reaction] = []
    for scale in scales:
        terms = None if whole else mass_action_terms(multiply(stopping_law, scale), values)
        steps = [_mass_action(term, participants, scale, held) for term in terms or ()]
        if steps and None not in steps:
            reactions += filter(None, steps)
        else:
            rate = within_limits(Product.of(law, scale).formula())
            reactions.append(Reaction(*_sides(participants, scale, held), rate=rate))
    return [reaction for reaction in reactions if reaction.reactants or reaction.products]


def _within_range(participant: Participant) -> Participant:
    """A count too large for a coefficient goes into the rate."""
    species, count, scale = participant
    if abs(count) <= limits.COEFFICIENT:
        return participant
    return Participant(species, count / abs(count), scale and multiply(Number(abs(count)), scale))


def _sides(
    participants: list[Participant], scale: Formula, held: Collection[str]
) -> tuple[dict[str, float], dict[str, float]]:
    reactants: dict[str, float] = {}
    products: dict[str, float] = {}
    for species, count, own_scale in participants:
        if own_scale == scale or (own_scale is None and species in held):
            side = reactants if count < 0 else products
            side[species] = side.get(species, 0.0) + abs(count)
    return reactants, products


def _mass_action(term: Term, participants: list[Participant], scale: Formula, held: Collection[str]) -> Reaction | None:
    """None if the rate lacks a reactant: in SBML that reaction goes on below zero, and here it would stop."""
    reactants, products = _sides(participants, scale, held)[:: 1 if term.forward else -1]
    reactants = {name: count for name, count in reactants.items() if name in term.orders or name not in held}
    if not reactants.keys() <= term.orders.keys():
        return None
    for species, count, _ in participants:
        if species in term.orders and species not in reactants and (count < 0) == term.forward:
            order = term.orders[species]
            is_count = isinstance(order, Number) and 0 < order.value <= limits.COEFFICIENT
            reactants[species] = order.value if isinstance(order, Number) and is_count else ONE.value
            if species not in held:
                products[species] = products.get(species, 0.0) + reactants[species]
    return Reaction(reactants, products, term.constant, term.orders)
