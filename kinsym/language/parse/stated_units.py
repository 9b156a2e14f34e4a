"""The units that a file states, checked and converted, with each fault traced to its line."""

from __future__ import annotations

from dataclasses import replace

from kinsym.base.errors import KinsymError, MechanismError
from kinsym.language.formula import Number, walk
from kinsym.language.mechanism import Mechanism
from kinsym.language.parse.draft import Draft
from kinsym.language.parse.statements import Fitted
from kinsym.language.parse.values import in_unit
from kinsym.language.units.conversion import converted
from kinsym.language.units.dimensions import Subject
from kinsym.language.units.eyring import with_eyring_in
from kinsym.language.units.standard_state import with_standard_state
from kinsym.language.units.working import WorkingUnits


def in_working_units(typed: Mechanism, draft: Draft, asked: WorkingUnits) -> Mechanism:
    def refuse(subject: Subject, message: str) -> KinsymError:
        if not isinstance(subject, str):
            numbers = [(node, each.place) for each in draft.formulas() for node in walk(each.formula)]
            same = [place for node, place in numbers if node is subject]
            same += [
                place
                for node, place in numbers
                if getattr(node, "unit", None) and node == Number(subject.value, getattr(node, "unit", None))
            ]
            place = same[0] if same else None
        elif given := draft.definitions.get(subject):
            place = given.place if isinstance(given, Fitted) else given.value.place
        else:
            place = draft.uncertain[subject][0]
        return place.error(message) if place else MechanismError(f"{typed.source}: {message}")

    units = asked
    if line := draft.units:
        units = WorkingUnits(line.time or asked.time, line.concentration or asked.concentration, pinned=True)
    mechanism = converted(_with_uncertainties(typed, draft), units, refuse)
    units = mechanism.units or units
    return with_standard_state(with_eyring_in(mechanism, units), units)


def _with_uncertainties(typed: Mechanism, draft: Draft) -> Mechanism:
    """Each `uncertain ... by` in the unit of its value."""
    quantities = dict(typed.quantities)
    for name, (place, spread) in draft.uncertain.items():
        quantity = quantities[name]
        if spread.unit is None:
            continue
        if quantity.unit is None and quantity.value:
            raise place.error(f"the uncertainty of {name} has a unit, and its value has none. Give both one.")
        unit = quantity.unit or spread.unit
        if spread.unit.ratio(unit) is None:
            raise place.error(f"{name} is in {unit}, so it cannot be uncertain in {spread.unit}. Use one kind of unit.")
        quantities[name] = replace(quantity, unit=unit, uncertain=in_unit(spread, unit))
    return replace(typed, quantities=quantities)
