"""A Mechanism as a readable .kin file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from kinsym.base.units import unit_named
from kinsym.language.formula import Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, Quantity, Reaction, initial_name, with_formulas
from kinsym.language.signs import nonnegative
from kinsym.language.units.eyring import as_typed
from kinsym.language.write.ordering import Entry, lay_out, leaves_of
from kinsym.language.write.spelling import (
    write_formula,
    write_name,
    write_number,
    write_scheme,
    write_species,
    write_uncertainty,
    write_unit,
    write_value,
)
from kinsym.language.write.statements import equilibrium_entries, schedule_entries

__all__ = ["unused_values", "write_formula", "write_mechanism", "write_reaction"]


def write_mechanism(mechanism: Mechanism, remarks: Mapping[str | int, str] | None = None) -> str:
    """Text that parses back to the mechanism. `remarks` are comments, by a quantity's name or a reaction's index."""
    remarks = remarks or {}
    if mechanism.units:  # reading it will convert them again
        mechanism = with_formulas(mechanism, as_typed)
    entries = [*equilibrium_entries(mechanism), *_reactions(mechanism, remarks), *_rules(mechanism)]
    entries += [*_quantities(mechanism, remarks), *_noise(mechanism), *schedule_entries(mechanism)]
    return _units_line(mechanism) + lay_out(entries, mechanism)


def write_reaction(reaction: Reaction) -> str:
    scheme = write_scheme(reaction.reactants, "->", reaction.products)
    if reaction.constant is None:
        assert reaction.rate is not None
        return f"{scheme} : rate = {write_formula(reaction.rate)}"
    orders = [f"order {write_species(name)} = {write_formula(order)}" for name, order in _own_orders(reaction).items()]
    return f"{scheme} : {', '.join([write_formula(reaction.constant), *orders])}"


def unused_values(mechanism: Mechanism) -> set[str]:
    """Fixed and fitted quantities that have no effect. The language refuses them, so they are written as comments."""
    used = {leaf.name for leaf in leaves_of(mechanism.formulas()) if isinstance(leaf, Name)}
    used.update(map(initial_name, mechanism.species), mechanism.changing)
    return {name for name, quantity in mechanism.quantities.items() if quantity.formula is None and name not in used}


def _units_line(mechanism: Mechanism) -> str:
    units = mechanism.units
    named = [each for each in (units.time, units.concentration) if each and unit_named(each)] if units else []
    return f"units {', '.join(named)}\n\n" if units and units.pinned and named else ""


def _own_orders(reaction: Reaction) -> dict[str, Formula]:
    usual = {name: Number(count) for name, count in reaction.reactants.items()}
    return {name: order for name, order in reaction.orders.items() if order != usual.get(name)}


def _reactions(mechanism: Mechanism, remarks: Mapping[str | int, str]) -> Iterator[Entry]:
    reactions = mechanism.reactions
    index = 0
    while index < len(reactions):
        reaction = reactions[index]
        named: list[Formula | None] = [*map(Concentration, reaction.reactants | reaction.products), reaction.constant]
        reverse = _reverse_constant(reaction, reactions[index + 1]) if index + 1 < len(reactions) else None
        if reverse is not None and reaction.constant is not None:
            scheme = write_scheme(reaction.reactants, "<=>", reaction.products)
            text = f"{scheme} : {write_formula(reaction.constant)}, {write_formula(reverse)}"
        else:
            text = write_reaction(reaction)
        for name, order in _own_orders(reaction).items():
            named += [Concentration(name), order]
        yield Entry("reaction", text, leaves_of([*named, reverse, reaction.rate]), remarks.get(index, ""))
        index += 1 if reverse is None else 2


def _reverse_constant(forward: Reaction, following: Reaction) -> Formula | None:
    swapped = (forward.reactants, forward.products) == (following.products, following.reactants)
    plain = forward.constant is not None and not _own_orders(forward) and not _own_orders(following)
    return following.constant if swapped and plain else None


def _rules(mechanism: Mechanism) -> Iterator[Entry]:
    for form, rules in (("d[{}]/dt = {}", mechanism.equations), ("[{}] = {}", mechanism.assigned)):
        for name, formula in rules.items():
            text = form.format(write_species(name), write_formula(formula))
            yield Entry("rule", text, leaves_of([Concentration(name), formula]))
    for name in mechanism.held:
        yield Entry("hold", f"hold {write_species(name)}", [Concentration(name)])


def _quantities(mechanism: Mechanism, remarks: Mapping[str | int, str]) -> Iterator[Entry]:
    unused = unused_values(mechanism)
    floored = nonnegative(mechanism)
    initials = dict.fromkeys(map(initial_name, mechanism.species), "initial")
    kinds = initials | dict.fromkeys(mechanism.observables, "observe")
    if mechanism.vessel:
        kinds[mechanism.vessel.volume] = "vessel"
    yield from (Entry("input", f"input {write_name(name)}", [Name(name)]) for name in mechanism.logged)
    sections: dict[str, list[Entry]] = {
        kind: [] for kind in ("vessel", "value", "initial", "observe", "local", "unused", "uncertain")
    }
    for name, quantity in mechanism.quantities.items():
        kind = kinds.get(name, "value")
        text = f"{kind} " * (kind in ("observe", "vessel")) + _definition(quantity, name in floored)
        if name in unused:
            sections["unused"].append(Entry("unused", f"# not used: {text}", [], remarks.get(name, "")))
            continue
        if quantity.declared:
            sections[kind].append(Entry(kind, text, leaves_of([Name(name), quantity.formula]), remarks.get(name, "")))
        elif kind == "vessel":
            sections[kind].append(Entry(kind, f"vessel {write_name(name)}", [Name(name)]))
        if quantity.local:
            sections["local"].append(Entry("local", f"local {write_name(name)}", [Name(name)]))
        if quantity.uncertain:
            text = f"uncertain {write_name(name)} by {write_uncertainty(quantity.uncertain, quantity.unit)}"
            sections["uncertain"].append(Entry("uncertain", text, [Name(name)]))
    for entries in sections.values():
        yield from entries


def _definition(quantity: Quantity, floored: bool) -> str:
    name = write_name(quantity.name)
    if quantity.formula is not None:
        return f"{name} = {write_formula(quantity.formula)}"
    value = f"? {write_unit(quantity.unit)}".rstrip()
    if quantity.value is not None:
        value = write_value(quantity.value, quantity.unit)
    if not quantity.fitted:
        return f"{name} = {value}"
    if quantity.known_to:
        value += f" ± {write_uncertainty(quantity.known_to)}"
    if quantity.upper == math.inf and (quantity.lower == -math.inf or (floored and quantity.lower == 0)):
        return f"{name} ~ {value}"
    return f"{name} ~ {value} in [{write_number(quantity.lower)}, {write_number(quantity.upper)}]"


def _noise(mechanism: Mechanism) -> Iterator[Entry]:
    for name, law in mechanism.noise.items():
        text = f"noise {write_species(name)} = {write_formula(law.deviation)}"
        yield Entry(
            "noise", text + f", {law.distribution}" * (law.distribution != "normal"), leaves_of([law.deviation])
        )
