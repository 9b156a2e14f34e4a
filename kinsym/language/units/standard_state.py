"""Bare equilibrium constants and volumes that are taken in the working units, but were more likely meant in others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from kinsym.base.units import Unit
from kinsym.language.formula import Call, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, net_change, nodes_behind
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.working import MOLAR, WorkingUnits
from kinsym.language.write.spelling import write_formula, write_scheme

_IONS_OF_WATER = {"H+", "H⁺", "H3O+", "OH-", "OH⁻"}


def with_doubts(mechanism: Mechanism, units: WorkingUnits) -> Mechanism:
    """With a warning for each. It is the same object if there is none."""
    doubts = (*_molar_constants(mechanism, units), *_bare_volumes(mechanism, units))
    return replace(mechanism, warnings=(*mechanism.warnings, *doubts)) if doubts else mechanism


def _has_a_unit(mechanism: Mechanism, formula: Formula) -> bool:
    nodes = nodes_behind(mechanism, [formula])
    return any(getattr(mechanism.quantities[n.name] if isinstance(n, Name) else n, "unit", None) for n in nodes)


def _molar_constants(mechanism: Mechanism, units: WorkingUnits) -> Iterator[str]:
    """A pK and water's ionic product refer to 1 M, whatever the data are in."""
    working = Unit.labelled(units.concentration_label) if mechanism.equilibria else None
    if working is None or working.dimension != MOLAR or working.size == 1 or units.pinned:
        return
    for each in mechanism.equilibria:
        order = sum(net_change(each).values())
        nodes = list(nodes_behind(mechanism, [each.constant]))
        is_a_pk = any(isinstance(n, Call) and n.function == "^" and n.arguments[0] == Number(10.0) for n in nodes)
        is_acid = not _IONS_OF_WATER.isdisjoint(each.reactants | each.products)
        is_given = not any(mechanism.quantities[n.name].fitted for n in nodes if isinstance(n, Name))
        if order and (is_a_pk or (is_acid and is_given)) and not _has_a_unit(mechanism, each.constant):
            unit = "M" if order == 1 else f"M^{order:g}"
            scheme = write_scheme(each.reactants, "<=>", each.products)
            yield (
                f"The constant of {scheme} has no unit, and was taken with concentrations in {working}. If it refers "
                f"to 1 M, write '({write_formula(each.constant)})*(1 {unit})', or add the line 'units M'."
            )


def _bare_volumes(mechanism: Mechanism, units: WorkingUnits) -> Iterator[str]:
    """As the 2 of 'add volume 2', beside 'vessel V = 50 mL'."""
    if mechanism.vessel is None or mechanism.units is None:
        return
    volume = Name(mechanism.vessel.volume)
    formulas = [volume, *(flow.rate for flow in mechanism.vessel.flows)]
    formulas += [event.volume for event in mechanism.events if event.volume]
    bare = [each for each in formulas if not _has_a_unit(mechanism, each) and each != Number(0.0)]
    if bare and len(bare) < len(formulas) and (dimension := Dimensions(mechanism).of(volume.name)):
        yield (
            f"Of the vessel's volumes and flows, {write_formula(bare[0])} has no unit though others have one, and was "
            f"taken with volumes in {units.unit_for(dimension)}. State its unit."
        )
