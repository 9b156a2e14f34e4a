"""Values that change during a run become species, so that they travel with their derivatives as any state does."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.algebra import add, divide, multiply, substitute, subtract
from kinsym.language.mechanism import (
    Mechanism,
    Quantity,
    definition_of,
    initial_name,
    mixed_species,
    names_behind,
    nodes_behind,
    varies,
    with_formulas,
)
from kinsym.language.statements import Event, Setting, with_changed_formulas


def state_of(value: str) -> str:
    """The species that holds a changing value."""
    return f"\n{value}"


def line_of(logged: str) -> list[str]:
    """The species that hold an input's line up to its next corner: a value, a slope, and the time of that value."""
    return [state_of(logged), state_of(f"slope of\n{logged}"), state_of(f"time of\n{logged}")]


def _present_value(mechanism: Mechanism, name: str) -> Formula:
    if name not in mechanism.logged:
        return Concentration(state_of(name))
    value, slope, since = map(Concentration, line_of(name))
    return Call("+", (value, Call("*", (slope, Call("+", (Time(), Call("neg", (since,))))))))


def with_values_as_states(mechanism: Mechanism) -> Mechanism:
    """Every Setting is then of a species. The quantity itself stays, as the value at the start."""
    if not mechanism.changing:
        return mechanism
    states = {name: state_of(name) for name in mechanism.changing}

    def present(formula: Formula) -> Formula:
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(present, formula.arguments)))
        if isinstance(formula, Name) and formula.name in states:
            return _present_value(mechanism, formula.name)
        return formula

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
    starts: dict[str, Formula] = {state: Name(name) for name, state in states.items()}
    starts |= {state: Number(0.0) for name in mechanism.logged for state in line_of(name)[1:]}
    quantities |= {initial_name(s): Quantity(initial_name(s), formula=start) for s, start in starts.items()}
    doses = zip(changed.doses, mechanism.doses, strict=True)
    settling = with_changed_formulas(mechanism.settling, starting)
    events = [
        replace(event, time=written.time and starting(written.time), settings=of_states(event.settings))
        for event, written in zip(changed.events, mechanism.events, strict=True)
    ]
    events = [*_inputs_at_the_beginning(mechanism, quantities, starting), *events]
    initials = {name: changed.quantities[initial_name(name)] for name in mechanism.following}
    levels = {name: each.formula or Name(each.name) for name, each in initials.items()}
    vessel = changed.vessel
    if vessel and mechanism.vessel:
        flows = [
            replace(flow, start=starting(written.start), end=written.end and starting(written.end))
            for flow, written in zip(vessel.flows, mechanism.vessel.flows, strict=True)
        ]
        vessel = replace(vessel, flows=tuple(flows))
    return replace(
        changed,
        vessel=vessel,
        assigned=changed.assigned | levels,
        species=(*mechanism.species, *starts),
        quantities=quantities,
        begin=mechanism.begin and starting(mechanism.begin),
        doses=tuple(replace(dose, time=starting(written.time)) for dose, written in doses),
        events=tuple(events),
        settling=settling and replace(settling, settings=of_states(settling.settings)),
        response=with_changed_formulas(mechanism.response, starting),
    )


def _inputs_at_the_beginning(
    mechanism: Mechanism, quantities: dict[str, Quantity], starting: Callable[[Formula], Formula]
) -> list[Event]:
    """An initial value has its inputs as they are at time zero. This adds what they have changed it by at `begin`."""

    def with_inputs(leaf: Formula) -> Formula:
        return (
            _present_value(mechanism, leaf.name) if isinstance(leaf, Name) and leaf.name in mechanism.logged else leaf
        )

    settings = []
    for name in mechanism.species if mechanism.logged else ():
        initial = quantities.get(initial_name(name))
        if name in mechanism.following or not (initial and initial.formula):
            continue
        if not names_behind(mechanism, [initial.formula]).isdisjoint(mechanism.logged):
            change = subtract(substitute(initial.formula, with_inputs), initial.formula)
            if mechanism.vessel and name in mixed_species(mechanism):
                volume = mechanism.vessel.volume
                change = divide(multiply(change, Name(volume)), Concentration(state_of(volume)))
            settings.append(Setting(name, True, add(Concentration(name), change)))
    return [Event(starting(mechanism.begin), settings=tuple(settings))] if settings and mechanism.begin else []


def with_one_agenda(mechanism: Mechanism) -> Mechanism:
    """Where anything but plain doses happens, the doses become events too, after the others."""
    amounts = nodes_behind(mechanism, [dose.amount for dose in mechanism.doses])
    if not (mechanism.events or mechanism.logged or any(isinstance(node, Concentration) for node in amounts)):
        return mechanism
    events = [event for event in mechanism.events if event.settings]
    # What was written as one dose may by now be several, of totals, and no condition may come between those.
    for time, doses in itertools.groupby(mechanism.doses, lambda dose: dose.time):
        sums: dict[str, Formula] = {}
        for dose in doses:
            sums[dose.species] = Call("+", (sums.get(dose.species, Concentration(dose.species)), dose.amount))
        events.append(Event(time, settings=tuple(Setting(name, True, new) for name, new in sums.items())))
    equations = mechanism.equations
    if any(event.condition for event in events) and not (mechanism.reactions or equations):
        equations = {events[-1].settings[0].name: Number(0.0)}  # conditions are watched by the integrator
    return replace(mechanism, doses=(), events=tuple(events), equations=equations)
