"""Values that change during a run become species, so that they travel with their derivatives as any state does."""

from __future__ import annotations

from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Name
from kinsym.language.mechanism import Mechanism, Quantity, definition_of, initial_name, varies, with_formulas
from kinsym.language.statements import Setting, with_changed_formulas


def state_of(value: str) -> str:
    """The species that holds a changing value."""
    return f"\n{value}"


def with_values_as_states(mechanism: Mechanism) -> Mechanism:
    """Every Setting is then of a species. The quantity itself stays, as the value at the start."""
    if not mechanism.changing:
        return mechanism
    states = {name: state_of(name) for name in mechanism.changing}

    def present(formula: Formula) -> Formula:
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(present, formula.arguments)))
        return Concentration(states[formula.name]) if isinstance(formula, Name) and formula.name in states else formula

    def starting(formula: Formula) -> Formula:
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(starting, formula.arguments)))
        if isinstance(formula, Name) and formula.name not in states and varies(mechanism, formula):
            return starting(definition_of(mechanism, formula) or formula)
        return formula

    def of_states(settings: tuple[Setting, ...]) -> tuple[Setting, ...]:
        return tuple(each if each.is_species else Setting(states[each.name], True, each.value) for each in settings)

    changed = with_formulas(mechanism, present)
    quantities = dict(changed.quantities)
    for name in (*map(initial_name, mechanism.species), *states):
        if (quantity := mechanism.quantities.get(name)) and quantity.formula:
            quantities[name] = replace(quantity, formula=starting(quantity.formula))
    quantities |= {initial_name(s): Quantity(initial_name(s), formula=Name(name)) for name, s in states.items()}
    settling = with_changed_formulas(mechanism.settling, starting)
    events = [
        replace(event, time=written.time and starting(written.time), settings=of_states(event.settings))
        for event, written in zip(changed.events, mechanism.events, strict=True)
    ]
    return replace(
        changed,
        species=(*mechanism.species, *states.values()),
        quantities=quantities,
        begin=mechanism.begin and starting(mechanism.begin),
        doses=with_changed_formulas(mechanism.doses, starting),
        events=tuple(events),
        settling=settling and replace(settling, settings=of_states(settling.settings)),
        response=with_changed_formulas(mechanism.response, starting),
    )
