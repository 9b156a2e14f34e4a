"""Rate and equilibrium constants, concentrations, volumes, flows, widths and deviations are never negative."""

from __future__ import annotations

import math
from dataclasses import replace

from kinsym.language.formula import Call, Formula, Name
from kinsym.language.formula.algebra import factors
from kinsym.language.formula.evaluation import course_of
from kinsym.language.mechanism import Mechanism, Quantity, initial_name, names_behind, varies


def underlying(formula: Formula, quantities: dict[str, Quantity]) -> Formula:
    """What gives a formula its sign, seen through plain aliases and arrhenius(k_ref, ...)."""
    while True:
        if isinstance(formula, Call) and formula.function == "arrhenius":
            formula = formula.arguments[0]
        elif isinstance(formula, Name) and (definition := quantities[formula.name].formula) is not None:
            formula = definition
        else:
            return formula


def nonnegative(mechanism: Mechanism) -> dict[str, str]:
    """The fixed and fitted quantities that cannot be negative, each with what it is."""
    quantities = mechanism.quantities
    roles = {}
    for species in mechanism.species:
        if species in mechanism.assigned:
            continue
        root = underlying(Name(initial_name(species)), quantities)
        if not isinstance(root, Name):
            continue
        # The variable of a written-out equation need not be a concentration, if the file gives it a negative value.
        start = quantities[root.name]
        given_negative = (start.value or 0) < 0 or float("-inf") < start.lower < 0 or start.upper <= 0
        if not (has_signed_total(mechanism, species) or (given_negative and species in mechanism.equations)):
            roles[root.name] = "an initial concentration"
    for reaction in mechanism.reactions:
        if reaction.constant is not None and isinstance(root := underlying(reaction.constant, quantities), Name):
            roles[root.name] = "a rate constant"
    deviations = [(law.deviation, "a standard deviation") for law in mechanism.noise.values()]
    for formula, role in [*magnitudes(mechanism), *deviations]:
        if isinstance(root := underlying(formula, quantities), Name):
            roles.setdefault(root.name, role)
    return roles


def has_signed_total(mechanism: Mechanism, species: str) -> bool:
    """As H+ has beside `0 <=> H+ + OH-`: an equilibrium makes it from nothing, so its total may be negative."""
    shifts = map(mechanism.shifts, mechanism.equilibria)
    return any(
        species in each and len(each) > 1 and len({count > 0 for count in each.values()}) == 1 for each in shifts
    )


def magnitudes(mechanism: Mechanism) -> list[tuple[Formula, str]]:
    """The formulas of equilibria, the vessel, events and the response that cannot be negative, and what each is."""

    def is_signed(species: str) -> bool:
        return species in mechanism.equations or has_signed_total(mechanism, species)

    found: list[tuple[Formula | None, str]] = [
        (each.constant, "an equilibrium constant") for each in mechanism.equilibria
    ]
    if mechanism.vessel:
        found.append((Name(mechanism.vessel.volume), "a volume"))
    found += [(flow.rate, "a flow rate") for flow in mechanism.flows]
    found += [(event.delay, "a delay") for event in mechanism.events]
    found += [(event.volume, "a volume") for event in mechanism.events]
    for carries in [each.carries for each in mechanism.flows] + [each.carries for each in mechanism.events]:
        found += [(each, "a concentration") for name, each in carries.items() if not is_signed(name)]
    # What is set is of the kind that it replaces.
    roots = [underlying(each.constant, mechanism.quantities) for each in mechanism.reactions if each.constant]
    for setting in mechanism.settings:
        if setting.is_species and not is_signed(setting.name):
            found.append((setting.value, "a concentration"))
        elif not setting.is_species and Name(setting.name) in roots:
            found.append((setting.value, "a rate constant"))
    if response := mechanism.response:
        found += [(response.width, "a width"), (response.period, "a period"), (response.backsweep, "a period")]
    return [(formula, role) for formula, role in found if formula is not None]


def positive_factors(mechanism: Mechanism) -> set[str]:
    """The fitted quantities that would make a mass-action constant negative, as tau would 1/tau or k would k/60.

    Of several in a numerator, none is to blame more than another.
    """
    quantities = mechanism.quantities
    settled = set(nonnegative(mechanism))
    found = set()
    constants = [reaction.constant for reaction in mechanism.reactions] + [
        each.constant for each in mechanism.equilibria
    ]
    for constant in filter(None, constants):
        above, below = set[str](), set[str]()
        others = []
        for factor, power in factors(constant, lambda each: underlying(each, quantities)):
            factor = underlying(factor, quantities)
            if not (isinstance(factor, Name) and quantities[factor.name].fitted):
                others.append(factor)
            elif factor.name not in settled and quantities[factor.name].lower < 0:
                (above if power > 0 else below).add(factor.name)
        given_negative = any((quantities[name].value or 0) < 0 or quantities[name].upper <= 0 for name in above | below)
        if not given_negative and len(above) <= 1 and all(_is_positive(each, mechanism) for each in others):
            found |= above | below
    return {name for name in found if quantities[name].lower == -math.inf}


def _is_positive(formula: Formula, mechanism: Mechanism) -> bool:
    match formula:
        case Call("exp" | "eyring", _):
            return True
        case Call("^", (base, _)):
            return _is_positive(base, mechanism)
    fixed = not any(mechanism.quantities[name].fitted for name in names_behind(mechanism, [formula]))
    return fixed and not varies(mechanism, formula) and bool(course_of(formula, mechanism, {}, 0.0, {}) > 0)


def sign_fault(quantity: Quantity, role: str) -> str | None:
    if quantity.value is not None and quantity.value < 0:
        return f"{quantity.name} is {role}, and cannot be negative."
    if quantity.fitted and quantity.upper <= 0:
        return f"{quantity.name} is {role}, and cannot be negative. Its upper bound must be above 0."
    return None


def bounded(quantity: Quantity) -> Quantity:
    return replace(quantity, lower=max(quantity.lower, 0.0)) if quantity.fitted else quantity
