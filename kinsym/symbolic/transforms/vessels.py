"""A vessel becomes reactions, an equation for its volume, and events.

With feeds F_k that carry the concentrations c_k, and drains D, the volume V and each concentration c obey

    dV/dt = sum F_k - sum D        dc/dt = (the chemistry) + sum F_k (c_k - c) / V

and adding a volume v that carries c_v takes c to (c V + c_v v) / (V + v). A flow is multiplied by its *valve*, a hidden
species that events set to 1 and back to 0, so the solver stops at those times and differentiates by them.
"""

from __future__ import annotations

import math
from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Number, Time
from kinsym.language.formula.algebra import ONE, ZERO, add, call, divide, multiply, negate, subtract
from kinsym.language.formula.conditions import as_steps
from kinsym.language.mechanism import Mechanism, Quantity, Reaction, initial_name, mixed_species, varies
from kinsym.language.statements import Event, Flow, Setting
from kinsym.symbolic.transforms.changing import state_of
from kinsym.symbolic.transforms.settling import NOT_SETTLING
from kinsym.symbolic.transforms.signs import may_be_negative

_BEGUN = "\nthe reaction has begun"
_LEAST_BACKFLOW = Number(1e-4)  # of the volume, over the time so far: less is the solver's error in a flow that stops


def with_vessel_as_reactions(mechanism: Mechanism) -> Mechanism:
    """The volume must be a state already."""
    if mechanism.vessel is None:
        return mechanism
    volume = state_of(mechanism.vessel.volume)
    flows = list(mechanism.vessel.flows)
    mixed = [name for name in mixed_species(mechanism) if not name.startswith("\n")]
    events = [_as_settings(event, volume, mixed) for event in mechanism.events]
    if _may_run_dry_unnoticed(mechanism, flows, volume):
        is_empty = Call("<=", (Concentration(volume), ZERO))
        events.append(Event(condition=is_empty, settings=(Setting(volume, True, Number(math.nan)),)))
    mechanism = replace(mechanism, vessel=None, events=tuple(events))
    if not flows:
        return mechanism
    if mechanism.settling is None:
        mechanism = _begun_by(mechanism, [flow.start for flow in flows])
    mechanism, flows = _with_valves(mechanism, flows, volume)
    return _with_flows(mechanism, flows, volume, mixed)


def _as_settings(event: Event, volume: str, mixed: list[str]) -> Event:
    if event.volume is None:
        return event
    before = Concentration(volume)
    after = add(before, event.volume)
    values = {volume: after}
    for name in mixed:
        amount = add(multiply(Concentration(name), before), multiply(event.carries.get(name, ZERO), event.volume))
        values[name] = divide(amount, after)
    settings = tuple(Setting(name, True, value) for name, value in values.items())
    return replace(event, settings=settings, volume=None, carries={})


def _may_run_dry_unnoticed(mechanism: Mechanism, flows: list[Flow], volume: str) -> bool:
    """A feed divides by the volume, and the solver stops at that pole without the cost of watching a condition."""
    is_set = any(setting.name == volume for event in mechanism.events for setting in event.settings)
    return is_set or (bool(flows) and all(flow.drains for flow in flows))


def _with_states(mechanism: Mechanism, initial: dict[str, Formula], events: list[Event]) -> Mechanism:
    quantities = {initial_name(name): Quantity(initial_name(name), formula=value) for name, value in initial.items()}
    return replace(
        mechanism,
        species=(*mechanism.species, *initial),
        quantities=mechanism.quantities | quantities,
        events=(*events, *mechanism.events),
    )


def _begun_by(mechanism: Mechanism, times: list[Formula]) -> Mechanism:
    """What is fed before the reaction begins is in the vessel, as a dose is. So the chemistry gets a valve too."""
    begin = mechanism.begin or ZERO
    begun = Concentration(_BEGUN)
    reactions = [
        replace(
            each,
            constant=each.constant and multiply(begun, each.constant),
            rate=each.rate and multiply(begun, each.rate),
        )
        for each in mechanism.reactions
    ]
    equations = {
        name: formula if name.startswith("\n") else multiply(begun, formula)
        for name, formula in mechanism.equations.items()
    }
    mechanism = replace(mechanism, reactions=tuple(reactions), equations=equations, begin=call("min", begin, *times))
    return _with_states(mechanism, {_BEGUN: ZERO}, [Event(begin, settings=(Setting(_BEGUN, True, ONE),))])


def _with_valves(mechanism: Mechanism, flows: list[Flow], volume: str) -> tuple[Mechanism, list[Flow]]:
    valves = [f"\nvalve {number}" for number, _ in enumerate(flows, 1)]
    events = []
    for valve, flow in zip(valves, flows, strict=True):
        events.append(Event(flow.start, settings=(Setting(valve, True, ONE),)))
        if flow.end is not None:
            events.append(Event(call("max", flow.end, flow.start), settings=(Setting(valve, True, ZERO),)))
        if varies(mechanism, flow.rate) and may_be_negative(mechanism, flow.rate):
            moved = multiply(Concentration(valve), flow.rate, call("abs", Time()))
            is_reversed = Call("<", (add(moved, multiply(_LEAST_BACKFLOW, Concentration(volume))), ZERO))
            events.append(Event(condition=is_reversed, settings=(Setting(valve, True, Number(math.nan)),)))
    initial = _open_while_settling(flows, mechanism.begin or ZERO) if mechanism.settling else [ZERO] * len(flows)
    gated = [replace(flow, rate=multiply(Concentration(v), flow.rate)) for v, flow in zip(valves, flows, strict=True)]
    return _with_states(mechanism, dict(zip(valves, initial, strict=True)), events), gated


def _open_while_settling(flows: list[Flow], begin: Formula) -> list[Formula]:
    """A vessel that is both fed and drained at the start settles under those flows. Any other settles closed."""

    def is_running(flow: Flow) -> Formula:
        started = as_steps(Call("<=", (flow.start, begin)))
        return multiply(started, as_steps(Call(">", (flow.end, begin)))) if flow.end else started

    feeds = add(*(is_running(flow) for flow in flows if not flow.drains))
    drains = add(*(is_running(flow) for flow in flows if flow.drains))
    flows_through = as_steps(Call(">", (multiply(feeds, drains), ZERO)))
    return [multiply(flows_through, is_running(flow)) for flow in flows]


def _with_flows(mechanism: Mechanism, flows: list[Flow], volume: str, mixed: list[str]) -> Mechanism:
    feeds = [flow for flow in flows if not flow.drains]
    net = add(*(negate(flow.rate) if flow.drains else flow.rate for flow in flows))
    equations = mechanism.equations | {volume: multiply(NOT_SETTLING, net) if mechanism.settling else net}
    reactions = list(mechanism.reactions)
    dilution = divide(add(*(flow.rate for flow in feeds)), Concentration(volume))
    for name in mixed if feeds else ():
        loss = multiply(dilution, Concentration(name))
        supplies = [multiply(flow.rate, flow.carries[name]) for flow in feeds if name in flow.carries]
        gain = divide(add(*supplies), Concentration(volume)) if supplies else ZERO
        if name in equations:
            equations[name] = add(equations[name], subtract(gain, loss))
            continue
        reactions.append(Reaction({name: 1.0}, {}, rate=loss))
        if supplies:
            reactions.append(Reaction({}, {name: 1.0}, rate=gain))
    return replace(mechanism, reactions=tuple(reactions), equations=equations)
