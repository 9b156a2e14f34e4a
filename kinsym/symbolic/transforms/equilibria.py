"""The species of equilibria become functions of their totals, which only the slow steps change.

Whatever would change such a species changes its totals instead: a reaction, an initial value, a dose or an event. The
mixture is then at equilibrium at every moment, the first included, and the integrators need not know of it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace

from kinsym.base.errors import MechanismError
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, walk
from kinsym.language.formula.algebra import ONE, ZERO, add, divide, multiply, negate, subtract
from kinsym.language.mechanism import Dose, Mechanism, Quantity, Reaction, initial_name, varies
from kinsym.language.statements import Event, Setting
from kinsym.symbolic.mixtures import Mixture, WithTotals, exactly, mixtures_of

Totals = dict[str, dict[str, int]]  # total -> its species -> the coefficient


def with_totals(mechanism: Mechanism) -> Mechanism:
    if not mechanism.equilibria:
        return mechanism
    mixtures = mixtures_of(mechanism)
    assigned = {name: formula for k, each in enumerate(mixtures) for name, formula in _speciation(k, each)}
    totals = {
        total: {name: a for name, a in zip(mixture.species, law, strict=True) if a}
        for mixture in mixtures
        for total, law in zip(mixture.totals, mixture.sums, strict=True)
    }
    initial = {
        initial_name(total): _combined(law, {name: Name(initial_name(name)) for name in law})
        for total, law in totals.items()
    }
    reactions = list(mechanism.reactions)
    for mixture in mixtures:
        reactions = _with_totals_diluted(reactions, mixture)
    changed = replace(
        mechanism,
        species=(*mechanism.species, *totals),
        quantities=mechanism.quantities | {name: Quantity(name, formula=each) for name, each in initial.items()},
        reactions=tuple(_reaction(each, totals, assigned) for each in reactions),
        assigned=mechanism.assigned | assigned,
        doses=tuple(each for dose in mechanism.doses for each in _doses(dose, totals, assigned)),
        events=tuple(_event(mechanism, event, totals, assigned) for event in mechanism.events),
        equilibria=(),
    )
    return WithTotals(**{each.name: getattr(changed, each.name) for each in fields(changed)}, mixtures=tuple(mixtures))


def _speciation(number: int, mixture: Mixture) -> Iterator[tuple[str, Formula]]:
    """A share is found for a total of 1, so that first-order steps are still seen to be so."""
    totals = [Concentration(name) for name in mixture.totals]
    given = (*([ONE] if mixture.is_linear else totals), *(factor.formula for factor in mixture.factors))
    for j, name in enumerate(mixture.species):
        amount = Call("equilibrated", (Number(number), Number(j), *given))
        yield name, Call("*", (totals[0], amount)) if mixture.is_linear else amount


def _combined(law: Mapping[str, int], formulas: Mapping[str, Formula]) -> Formula:
    return add(*(multiply(Number(float(a)), formulas[name]) for name, a in law.items() if name in formulas))


def _with_totals_diluted(reactions: list[Reaction], mixture: Mixture) -> list[Reaction]:
    """Where all the species are lost alike, so are the totals: exactly, even one whose terms nearly cancel."""
    losses: dict[Formula, dict[str, int]] = defaultdict(dict)
    for index, reaction in enumerate(reactions):
        name = next(iter(reaction.reactants), "")
        if name in mixture.species and reaction.reactants == {name: 1.0} and not reaction.products:
            constant, rest = _line(reaction.rate_law(), Concentration(name))
            if rest == ZERO:
                losses[constant][name] = index
    alike = {constant: found for constant, found in losses.items() if len(found) == len(mixture.species)}
    replaced = {index for found in alike.values() for index in found.values()}
    kept = [reaction for index, reaction in enumerate(reactions) if index not in replaced]
    return kept + [Reaction({total: 1.0}, {}, each, {total: ONE}) for each in alike for total in mixture.totals]


def _reaction(reaction: Reaction, totals: Totals, equilibrated: Mapping[str, Formula]) -> Reaction:
    """An equilibrated reactant stands on both sides: it is not changed directly, but the step stops without it."""
    reactants = dict(reaction.reactants)
    products = {name: count for name, count in reaction.products.items() if name not in equilibrated}
    products |= {name: count for name, count in reactants.items() if name in equilibrated}
    for total, law in totals.items():
        made, used = (
            sum(law[name] * exactly(count) for name, count in side.items() if name in law)
            for side in (reaction.products, reaction.reactants)
        )
        if made != used:
            (products if made > used else reactants)[total] = float(abs(made - used))
    return replace(reaction, reactants=reactants, products=products)


def _doses(dose: Dose, totals: Totals, equilibrated: Mapping[str, Formula]) -> list[Dose]:
    if dose.species not in equilibrated:
        return [dose]
    amounts = {total: _combined(law, {dose.species: dose.amount}) for total, law in totals.items()}
    return [Dose(dose.time, amount, total) for total, amount in amounts.items() if amount != ZERO]


def _event(mechanism: Mechanism, event: Event, totals: Totals, equilibrated: Mapping[str, Formula]) -> Event:
    values = {each.name: each.value for each in event.settings if each.name in equilibrated}
    if not values:
        return event
    early = event.early_values and any(varies(mechanism, each.value) for each in event.settings)
    if early and event.delay is not None:
        raise MechanismError(
            f"{mechanism.source}: a delayed event sets [{next(iter(values))}], which is at equilibrium, with values "
            "from before the delay. Keep such a value in a name of its own, set by an event without the delay."
        )
    kept = [each for each in event.settings if each.name not in values]
    moved = [Setting(name, True, _new_total(name, law, values)) for name, law in totals.items() if law.keys() & values]
    return replace(event, settings=(*kept, *moved), early_values=early)


def _new_total(total: str, law: Mapping[str, int], values: Mapping[str, Formula]) -> Formula:
    """Each species adds the difference that it is set by. Where all are scaled alike, the total is scaled itself."""
    parts = {name: _line(values.get(name, Concentration(name)), Concentration(name)) for name in law}
    slopes = {slope for slope, _ in parts.values()}
    if len(slopes) == 1:
        offsets = {name: offset for name, (_, offset) in parts.items()}
        return add(multiply(slopes.pop(), Concentration(total)), _combined(law, offsets))
    differences = {name: subtract(value, Concentration(name)) for name, value in values.items()}
    return add(Concentration(total), _combined(law, differences))


def _line(formula: Formula, x: Concentration) -> tuple[Formula, Formula]:
    """A slope and an offset, such that the formula is slope*x + offset. Where it is no line, the offset holds x."""
    match formula:
        case Concentration() if formula == x:
            return ONE, ZERO
        case Call("+", terms):
            slopes, offsets = zip(*(_line(term, x) for term in terms), strict=True)
            return add(*slopes), add(*offsets)
        case Call("neg", (inner,)):
            slope, offset = _line(inner, x)
            return negate(slope), negate(offset)
        case Call("/", (above, below)) if x in walk(above):
            slope, offset = _line(above, x)
            return divide(slope, below), divide(offset, below)
        case Call("*", factors) if x in walk(formula):
            k = next(k for k, factor in enumerate(factors) if x in walk(factor))
            others = (*factors[:k], *factors[k + 1 :])
            slope, offset = _line(factors[k], x)
            return multiply(slope, *others), multiply(offset, *others)
    return ZERO, formula
