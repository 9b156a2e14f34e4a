"""The order of the rates that a call of eyring is the constant of, where the dimensions leave it open."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from kinsym.language.formula import Call, Concentration, Formula, Number
from kinsym.language.formula.algebra import factors
from kinsym.language.mechanism import Mechanism, nodes_behind


class Order(NamedTuple):
    exponents: tuple[Formula, ...]  # of the concentrations in one rate
    is_sure: bool  # no other factor could carry a unit of concentration


def orders_of(mechanism: Mechanism, call: Call) -> set[Order]:
    through = mechanism.seen_through

    def terms(node: Formula) -> Iterator[Formula]:
        match through(node):
            case Call("+" | "neg", arguments):
                for argument in arguments:
                    yield from terms(argument)
            case term:
                yield term

    found = set()
    for law in (*(reaction.rate_law() for reaction in mechanism.reactions), *mechanism.equations.values()):
        for term in (each for each in terms(law) if call in nodes_behind(mechanism, [each])):
            exponents: list[Formula] = []
            is_sure = True
            for factor, power in factors(term, through):
                match through(factor), power:
                    case Concentration(), _:
                        exponents.append(Number(power))
                    case Call("^", (Concentration(), exponent)), 1:
                        exponents.append(exponent)
                    case Number(_, None), _:
                        pass
                    case other, _:
                        is_sure &= other == call and power == 1
            found.add(Order(tuple(exponents), is_sure))
    return found
