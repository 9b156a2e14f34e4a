"""Derive one mechanism's kernels, as tapes. Only a mechanism that is not in the cache gets here."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from kinsym.codegen.lowering import tape_of
from kinsym.codegen.speciation import stretches
from kinsym.codegen.speciation.tables import tables_of
from kinsym.language.mechanism import Mechanism
from kinsym.native.cache import Description
from kinsym.symbolic import functions
from kinsym.symbolic.amplification import amplified_species
from kinsym.symbolic.equations import TIME
from kinsym.symbolic.intermediates import calls_in, depends_on, symbols_in
from kinsym.symbolic.program import Program
from kinsym.symbolic.transforms import lowered
from kinsym.symbolic.transforms.changing import line_of
from kinsym.symbolic.transforms.settling import SETTLING


def derive(structure: Mechanism) -> Description:
    program = Program(lowered(structure))
    mixtures = list(map(tables_of, program.equations.mixtures))
    places = stretches([(len(each["species"]), len(each["given"])) for each in mixtures])
    tapes = {name: tape_of(function, places, name == "constants") for name, function in program.functions.items()}
    return {"tapes": tapes, "mixtures": mixtures, **_describe(program)}


def _describe(program: Program) -> Description:
    """The fields of `Kernels` that take sympy to find."""
    equations = program.equations
    index = {state: i for i, state in enumerate(equations.states.values())}
    outputs = {name: function.outputs for name, function in program.functions.items()}
    speeds = (equations.intermediates.derivative(each, TIME) for _, each in outputs.get("switches", []))
    wavering = any(depends_on(each, {TIME}) for each in speeds)
    totals = {total for mixture in equations.mixtures for total in mixture.totals}
    values = [i for i, name in enumerate(equations.states) if name.startswith("\n") and name not in totals]
    return {
        "states": list(equations.states),
        "formulas": list(program.signals),
        "derived": list(program.derived),
        "constants": [what for what, _ in program.functions["constants"].outputs],
        "changes": [[(index[state], float(count)) for state, count in column.items()] for column in equations.changes],
        "dosed": [index[equations.states[dose.species]] for dose in equations.mechanism.doses],
        "traced": [index[state] for state in equations.traces],
        "linear": [(rate, index.get(species, len(index))) for rate, species in program.linear],
        "forced": wavering or any(depends_on(each, {TIME}) for _, each in outputs.get("rates", [])),
        "wavering": wavering,
        "guards": list(program.guards.values()),
        "amplified": sorted(index[state] for state in _amplified(program) if index[state] not in values),
        "singular": [name for name in ("constants", "rates", "signals") if _is_singular(outputs.get(name, []))],
        "counting": [int(isinstance(jump, functions.floor)) for jump in program.switches],
        "held_values": values,
        "lines": [index[equations.states[state]] for name in equations.mechanism.logged for state in line_of(name)],
        "strict": [int(position in program.strict) for position in program.switches.values()],
        "events": list(_describe_events(program)),
    }


def _amplified(program: Program) -> set[sp.Symbol]:
    """With the species in conditions, whose thresholds may be traces."""
    found = amplified_species(program.equations, program.signals.values())
    jumps = [jump for condition in program.conditions for jump in program.switches_behind(condition)]
    return found.union(*(symbols_in(jump) & program.equations.state_symbols for jump in jumps))


def _describe_events(program: Program) -> Iterator[Description]:
    """Each is an `EventLayout`."""
    equations = program.equations
    rows = {name: row for row, name in enumerate(equations.states)}
    watched = {state for name, state in equations.states.items() if name != SETTLING}  # which is part of the clock
    numbers = {jump: number for number, jump in enumerate(program.switches)}
    for event, condition in zip(equations.mechanism.events, program.conditions, strict=True):
        jumps = program.switches_behind(condition)
        yield {
            "targets": [rows[setting.name] for setting in event.settings],
            "switches": [numbers[jump] for jump in jumps],
            "timed": event.condition is None,
            "by_the_clock": bool(jumps) and not any(depends_on(jump, watched) for jump in jumps),
            "by_the_chemistry": any(depends_on(jump, program.reacting) for jump in jumps),
            "ranked": event.priority is not None,
            "at_start": event.at_start,
            "persistent": event.persistent,
            "early_values": event.early_values and not event.leads,
            "leads": event.leads,
        }


def _is_singular(outputs: list[tuple[str, sp.Expr]]) -> bool:
    kinds = sp.Pow, sp.log, functions.power, sp.asin, sp.acos, sp.acosh
    nodes = (node for _, output in outputs for node in calls_in(output, *kinds))
    return any(not (node.is_Pow and node.exp.is_positive) for node in nodes)
