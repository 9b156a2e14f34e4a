"""A mechanism with other values fixed or fitted, or in other units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from kinsym.base.errors import OptionError
from kinsym.base.units import Unit
from kinsym.language.cycles import contradiction
from kinsym.language.formula import Name
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, Quantity, initial_name, nodes_behind
from kinsym.language.parse.builder import parse_mechanism
from kinsym.language.parse.source import did_you_mean
from kinsym.language.signs import bounded, nonnegative, sign_fault
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.eyring import with_eyring_in
from kinsym.language.units.standard_state import with_standard_state
from kinsym.language.units.working import WorkingUnits
from kinsym.language.write import unused_values, write_mechanism


def with_values(mechanism: Mechanism, values: Mapping[str, float]) -> Mechanism:
    """These quantities fixed at these values."""
    changed = {}
    for name, value in values.items():
        quantity = _quantity(mechanism, name, "set")
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise OptionError(f"cannot set {name} to {value!r}. Give a finite number.")
        changed[name] = Quantity(name, number, uncertain=quantity.uncertain, unit=quantity.unit)
    return _rewritten(_changed(mechanism, changed))


def with_fitted(mechanism: Mechanism, names: Iterable[str]) -> Mechanism:
    """These quantities fitted as well, each starting from its present value."""
    return _rewritten(freed(mechanism, names))


def in_units(mechanism: Mechanism, units: WorkingUnits) -> Mechanism:
    """With its values in these working units. It is the same object if that changes nothing."""
    if mechanism.units is None:
        return with_standard_state(with_eyring_in(mechanism, units), units)
    # From the text, so that each number is rounded only once.
    return replace(parse_mechanism(mechanism.text, mechanism.source, units), from_fit=mechanism.from_fit)


def freed(mechanism: Mechanism, names: Iterable[str]) -> Mechanism:
    """As `with_fitted`, leaving the text as it was."""
    changed = {}
    unused = unused_values(mechanism)
    initials = set(map(initial_name, mechanism.species))
    for name in [names] if isinstance(names, str) else names:
        quantity = _quantity(mechanism, name, "fit")
        if name in unused:
            raise OptionError(f"cannot fit {name}: nothing in {mechanism.source} depends on it.")
        if name in mechanism.logged:
            raise OptionError(f"cannot fit {name}: it is an input, which is read from the data.")
        if quantity.formula is not None and name not in initials:
            raise OptionError(f"cannot fit {name}: a formula gives it. Fit the names in that formula.")
        if not quantity.fitted:
            start = value_of(Name(name), mechanism.quantities)
            unit = quantity.unit or _unit_of_formula(mechanism, quantity)
            changed[name] = Quantity(name, start, fitted=True, uncertain=quantity.uncertain, unit=unit)
    return _changed(mechanism, changed)


def _unit_of_formula(mechanism: Mechanism, quantity: Quantity) -> Unit | None:
    """Without it, a start that was worked out from values with units would be taken in the data's."""
    if mechanism.units is None or quantity.formula is None:
        return None
    behind = [
        mechanism.quantities.get(getattr(node, "name", ""), node)
        for node in nodes_behind(mechanism, [quantity.formula])
    ]
    dimension = Dimensions(mechanism).of(quantity.name)
    if not dimension or not any(getattr(each, "unit", None) for each in behind):
        return None
    return mechanism.units.unit_for(dimension).avoiding({*mechanism.species, *mechanism.quantities})


def _quantity(mechanism: Mechanism, name: str, verb: str) -> Quantity:
    if name in mechanism.observables:
        raise OptionError(f"cannot {verb} {name}: it is what is measured. Name a parameter in its formula.")
    if name in mechanism.quantities:
        return mechanism.quantities[name]
    name = str(name)
    if initial_name(name) in mechanism.quantities:
        raise OptionError(f"cannot {verb} {name}: it is a species. Did you mean '{initial_name(name)}'?")
    endings = [other for other in mechanism.quantities if other.endswith(f"_{name}")]
    advice = f" Did you mean one of {', '.join(endings[:8])}?" if endings else did_you_mean(name, mechanism.quantities)
    raise OptionError(f"cannot {verb} '{name}': {mechanism.source} has no parameter of that name.{advice}")


def _changed(mechanism: Mechanism, changed: dict[str, Quantity]) -> Mechanism:
    quantities = mechanism.quantities | changed
    mechanism = replace(mechanism, quantities=quantities)
    for name, role in nonnegative(mechanism).items():
        if fault := sign_fault(quantities[name], role):
            raise OptionError(fault)
        quantities[name] = bounded(quantities[name])
    if fault := contradiction(mechanism):
        raise OptionError(f"with {', '.join(changed)} changed, {fault}")
    return mechanism


def _rewritten(mechanism: Mechanism) -> Mechanism:
    return replace(mechanism, text=write_mechanism(mechanism))
