"""SBML's fast reactions as equilibria. Together they are at rest at all times: N v = 0, with their stoichiometry N.

Reactions that make the same change are added up into one *step*. Where the steps' changes are independent, each rate is
then zero by itself: an equilibrium, with a constant of 0 if the step runs one way. Two cases need more than that.
One-way steps that share a reactant divide it in the ratio of their rates. And round a cycle, rates may balance without
being zero: of first-order steps, each species' share is then the sum over the spanning trees that lead to it of the
products of their constants (King and Altman, 1956).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.exchange.sbml.fast_laws import NOT_MASS_ACTION, FastLaws, Terms, combined, quotient, raised, scaled, summed
from kinsym.exchange.sbml.symbols import is_fast
from kinsym.exchange.sbml.values import Values
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, walk
from kinsym.language.formula.algebra import ONE, ZERO, Product, add, multiply, negate, substitute
from kinsym.language.statements import Equilibrium, Event

SPEED_UP = Number(1e9)  # of a fast reaction that stands still at the start, for an equilibrium cannot be switched on

_MOST_TREES = 2000  # candidates, for one species
_REMEDY = "Make it an ordinary reaction with large rate constants."


class _Step(NamedTuple):
    indices: list[int]  # of its reactions
    changes: dict[str, float]
    law: Terms


class _Balance(NamedTuple):
    """A step as forward * product of [species]^order - reverse * ..., turned so that `forward` is there."""

    reaction: int  # the index of its first
    changes: dict[str, float]
    orders: dict[str, float]  # of the forward term
    forward: Formula
    reverse: Formula = ZERO
    power: float = 1.0  # of the mass action quotient, in the ratio of the two terms

    @property
    def reactants(self) -> set[str]:
        return {name for name, count in self.changes.items() if count < 0}


def read_fast_reactions(
    values: Values, held: Collection[str], events: list[Event]
) -> tuple[list[Equilibrium], set[int]]:
    """The equilibria, and the indices of the fast reactions that stand still at the start."""
    symbols = values.symbols
    balances = []
    stopped: set[int] = set()
    for step in _steps(values, held):
        with symbols.reading(symbols.reactions[step.indices[0]]):
            if _stands_still(step, values):
                stopped.update(step.indices)
            else:
                balances.append(_balance(step, values))
                _refuse_stopping(balances[-1], values, events)
    found = []
    for network in _connected(_with_branches_joined(balances, values, events), lambda each: each.changes):
        with symbols.reading(symbols.reactions[network[-1].reaction]):
            found += _at_rest(network, values)
    return [equilibrium for _, equilibrium in sorted(found, key=lambda each: each[0])], stopped


def _steps(values: Values, held: Collection[str]) -> list[_Step]:
    symbols = values.symbols
    participants = {
        index: [each for each in symbols.participants(index) if each.scale is not None]
        for index, element in enumerate(symbols.reactions)
        if is_fast(element)
    }
    changes = {
        index: combined(*((count, {name: 1.0}) for name, count, _ in own)) for index, own in participants.items()
    }
    laws = FastLaws(values, {name for each in changes.values() for name in each}, held)
    steps: list[_Step] = []
    for index in filter(changes.get, changes):
        with symbols.reading(symbols.reactions[index]):
            if len({each.scale for each in participants[index]}) > 1:
                raise Refusal("a fast reaction needs plain numbers for its stoichiometry. Write the numbers in.")
            law = laws.terms(multiply(symbols.law(index), participants[index][0].scale or ONE))
            for place, step in enumerate(steps):
                if times := _multiple(changes[index], step.changes):
                    steps[place] = _Step(
                        [*step.indices, index], step.changes, summed([step.law, scaled(law, Number(times))])
                    )
                    break
            else:
                steps.append(_Step([index], changes[index], law))
    return steps


def _multiple(counts: Mapping[str, float], of: Mapping[str, float]) -> float | None:
    if counts.keys() != of.keys():
        return None
    ratios = [counts[name] / count for name, count in of.items()]
    return ratios[0] if all(math.isclose(ratio, ratios[0]) for ratio in ratios) else None


def _stands_still(step: _Step, values: Values) -> bool:
    """For want of a constant, or of a catalyst that other fast reactions move, and not of what it would use up."""

    def is_off(orders: Iterable[tuple[str, float]], constant: Formula) -> bool:
        catalysts = [name for name, _ in orders if name not in step.changes]
        return values.value(constant) == 0 or any(values.value(Concentration(name)) == 0 for name in catalysts)

    return all(itertools.starmap(is_off, step.law.items()))


def _sign(constant: Formula, values: Values) -> float:
    """As it is at the start, or where that does not tell, as it is written."""
    return math.copysign(1.0, values.value(constant) or Product.of(constant).coefficient)


def _balance(step: _Step, values: Values) -> _Balance:
    (orders, constant), *others = sorted(step.law.items(), key=lambda term: -_sign(term[1], values))
    sign = _sign(constant, values)
    forward = Product.of(Number(sign), constant).formula()
    balance = _Balance(step.indices[0], combined((sign, step.changes)), dict(orders), forward)
    if not others:
        made = balance.orders.keys() & balance.changes.keys() - balance.reactants
        if not balance.reactants or not balance.reactants <= balance.orders.keys():
            raise Refusal(f"this fast reaction would never come to rest, for its rate does not fall to zero. {_REMEDY}")
        if any(values.value(Concentration(name)) == 0 for name in made):
            raise Refusal(f"this fast reaction needs its own product, of which there is none at the start. {_REMEDY}")
        return balance
    power = _multiple(combined((1, dict(others[0][0])), (-1, dict(orders))), step.changes)
    if len(others) > 1 or _sign(others[0][1], values) == sign or power is None or power < 0:
        raise Refusal(NOT_MASS_ACTION)
    return balance._replace(reverse=Product.of(negate(others[0][1])).formula(), power=power)


def _refuse_stopping(balance: _Balance, values: Values, events: list[Event]) -> None:
    """A factor of the whole law has no part in an equilibrium, so nothing may turn it to zero."""
    shared = Product.of(balance.forward).above
    if balance.reverse != ZERO:
        shared = tuple(each for each in shared if each in Product.of(balance.reverse).above)
    for factor in filter(values.varies, shared):
        written = _written_out(factor, values)
        later = [_with_steps_at(written, ZERO), _with_steps_at(written, ONE)]
        for event in events:
            new = {
                (Concentration if each.is_species else Name)(each.name): each.value
                for each in event.settings
                if not values.varies(each.value)
            }
            later.append(substitute(written, lambda leaf, new=new: new.get(leaf, leaf)))  # type: ignore[misc]
        if any(values.value(each) == 0 for each in later):
            raise Refusal(
                f"an event or a piecewise can stop this fast reaction, and an equilibrium cannot stop. {_REMEDY}"
            )


def _written_out(formula: Formula, values: Values) -> Formula:
    def meaning(leaf: Formula) -> Formula:
        definition = values.assigned.get(leaf.species) if isinstance(leaf, Concentration) else None
        if isinstance(leaf, Name):
            definition = values.quantities[leaf.name].formula
        return _written_out(definition, values) if definition and values.varies(definition) else leaf

    return within_limits(substitute(formula, meaning))


def _with_steps_at(formula: Formula, level: Formula) -> Formula:
    if not isinstance(formula, Call):
        return formula
    if formula.function == "step":
        return level
    return Call(formula.function, tuple(_with_steps_at(each, level) for each in formula.arguments))


def _with_branches_joined(balances: list[_Balance], values: Values, events: list[Event]) -> list[_Balance]:
    """One-way steps whose rates are in a fixed ratio are one step with several products. Not so in a cycle."""
    networks = _connected(balances, lambda each: each.changes)
    cyclic = [each for network in filter(_has_cycle, networks) for each in network]
    one_way = [each for each in balances if each.reverse == ZERO and each not in cyclic]
    joined = [each for each in balances if each not in one_way]
    for orders in dict.fromkeys(frozenset(each.orders.items()) for each in one_way):
        first, *others = branches = [each for each in one_way if each.orders == dict(orders)]
        ratios = [quotient(each.forward, first.forward).formula() for each in branches]
        if not others or not _are_fixed(ratios, branches, values, events):
            joined += branches
            continue
        rates = [values.value(ratio) or 0.0 for ratio in ratios]
        parts = [(rate / sum(rates), each.changes) for rate, each in zip(rates, branches, strict=True)]
        joined.append(first._replace(changes=combined(*parts)))
    return joined


def _are_fixed(ratios: list[Formula], branches: list[_Balance], values: Values, events: list[Event]) -> bool:
    """Whether they can be taken as numbers. A parameter in them then drops out, so it may have no other use."""
    symbols = values.symbols
    own = {symbols.names[symbols.reactions[each.reaction].getId()] for each in branches}
    elsewhere = [each.formula for name, each in values.quantities.items() if name not in own]
    elsewhere += [*values.equations.values(), *values.assigned.values()]
    for event in events:
        elsewhere += [
            event.time,
            event.condition,
            event.delay,
            event.priority,
            *(each.value for each in event.settings),
        ]
    used = {node for formula in filter(None, elsewhere) for node in walk(formula)}
    names = [node for ratio in ratios for node in walk(ratio) if isinstance(node, Name)]
    return not any(map(values.varies, ratios)) and all(values.is_number(name) and name not in used for name in names)


def _connected(balances: list[_Balance], species: Callable[[_Balance], Collection[str]]) -> list[list[_Balance]]:
    groups: list[list[_Balance]] = []
    for balance in balances:
        own = set(species(balance))
        touching = [group for group in groups if any(not own.isdisjoint(species(each)) for each in group)]
        groups = [group for group in groups if group not in touching]
        groups.append([*itertools.chain(*touching), balance])
    return groups


def _has_cycle(network: list[_Balance]) -> bool:
    names = {name for each in network for name in each.changes}
    changes = [[each.changes.get(name, 0.0) for name in names] for each in network]
    return bool(np.linalg.matrix_rank(changes) < len(network))


def _at_rest(network: list[_Balance], values: Values) -> list[tuple[int, Equilibrium]]:
    """Each with the index of a reaction, for their order."""
    is_cyclic = _has_cycle(network)
    if is_cyclic and (shares := _first_order_shares(network)):
        (first, below), *others = sorted(shares.items(), key=lambda each: values.value(each[1]) == 0)
        return [
            (network[0].reaction, _equilibrium({first: -1.0, name: 1.0}, quotient(above, below).formula()))
            for name, above in others
        ]
    one_way = [each for each in network if each.reverse == ZERO]
    pools = _connected(network, lambda each: each.reactants if each in one_way else each.changes)
    if (is_cyclic and one_way) or any(sum(each in one_way for each in pool) > 1 for pool in pools):
        raise Refusal(
            "fast reactions that run one way compete here or form a cycle, so that the outcome depends on how their "
            "rates compare. Make them ordinary reactions with large rate constants."
        )
    return [(each.reaction, _own_equilibrium(each, values)) for each in network]


def _first_order_shares(network: list[_Balance]) -> dict[str, Formula] | None:
    """Up to a common factor. None unless they have one state of rest."""
    exits: dict[str, list[tuple[str, Formula]]] = {name: [] for each in network for name in each.changes}
    for each in network:
        source, *targets = sorted(each.changes, key=each.changes.__getitem__)
        if sorted(each.changes.values()) != [-1, 1] or each.orders != {source: 1} or each.power != 1:
            return None
        exits[source].append((targets[0], each.forward))
        exits[targets[0]] += [(source, each.reverse)] * (each.reverse != ZERO)
    if math.prod(len(each) or 1 for each in exits.values()) > _MOST_TREES:
        return None
    shares = {name: within_limits(add(*_trees(exits, name))) for name in exits}
    return shares if any(share != ZERO for share in shares.values()) else None


def _trees(exits: dict[str, list[tuple[str, Formula]]], root: str) -> Iterator[Formula]:
    others = [name for name in exits if name != root]
    for chosen in itertools.product(*(exits[name] for name in others)):
        leads_to = {name: target for name, (target, _) in zip(others, chosen, strict=True)}
        ends = set(others)
        for _ in others:
            ends = {leads_to[name] for name in ends} - {root}
        if not ends:
            yield Product.of(*(constant for _, constant in chosen)).formula()


def _own_equilibrium(balance: _Balance, values: Values) -> Equilibrium:
    """One that runs to completion is the opposite reaction with a constant of 0."""
    opposite = combined((-1, balance.changes))
    if balance.reverse == ZERO:
        return _equilibrium(opposite, ZERO)
    if values.value(balance.reverse) == 0:
        return _equilibrium(opposite, raised(quotient(balance.reverse, balance.forward).formula(), 1 / balance.power))
    return _equilibrium(
        balance.changes, raised(quotient(balance.forward, balance.reverse).formula(), 1 / balance.power)
    )


def _equilibrium(changes: dict[str, float], constant: Formula) -> Equilibrium:
    reactants = {name: -count for name, count in changes.items() if count < 0}
    return Equilibrium(reactants, {name: count for name, count in changes.items() if count > 0}, constant)
