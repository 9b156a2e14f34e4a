"""Equip a Solver for events and inputs, and say what went wrong with one."""

from __future__ import annotations

import numpy as np

from kinsym.codegen.kernels import EventLayout, Kernels
from kinsym.native.routine import Library
from kinsym.native.struct import aligned_zeros
from kinsym.solve import structs
from kinsym.solve.sparsity import integers
from kinsym.solve.structs import Agenda, Rule, Solver
from kinsym.solve.workspace import new_kernel

AGENDA = Library("kinsym.solve.compiled.agenda", "the events", "proceed", "rewind")

_SPARE_ROOM = 16  # for events that wait, beyond one of each
_GROWTH = 8  # of that room when it runs out, for the run must then be repeated


def equip_agenda(solver: Solver, kernels: Kernels) -> None:
    lanes = len(solver.shift)
    switches = len(kernels.counting)
    rules = []
    row = 0
    for event in kernels.events:
        rules.append(_rule(event, row))
        row += structs.VALUES + len(event["targets"])
    solver.agenda = Agenda(
        rules=rules,
        rule_count=len(rules),
        conditions=new_kernel(kernels, "conditions"),
        effects=new_kernel(kernels, "effects"),
        outcomes=aligned_zeros(row, lanes),
        strict=integers(kernels.strict),
        positions=aligned_zeros(switches),
        serials=np.zeros(switches, dtype=np.int64),
        shifts=aligned_zeros(switches, lanes),
        lines=integers(kernels.lines),
        input_count=len(kernels.lines) // 3,
    )
    make_room(solver)
    solver.levels = aligned_zeros(switches)
    solver.watching = int(not all(event["timed"] for event in kernels.events))
    solver.proceed = AGENDA.addresses["proceed"]
    solver.rewind = AGENDA.addresses["rewind"]


def _rule(event: EventLayout, row: int) -> Rule:
    lists = {"targets": integers(event["targets"]), "switches": integers(event["switches"])}
    return Rule(**{**event, **lists}, row=row, target_count=len(event["targets"]), switch_count=len(event["switches"]))


def make_room(solver: Solver) -> None:
    agenda = solver.agenda
    agenda.capacity = min(_GROWTH * agenda.capacity, structs.MOST_WAITING) or agenda.rule_count + _SPARE_ROOM
    most_values = max((rule.target_count for rule in agenda.rules), default=0)
    agenda.waiting = aligned_zeros(agenda.capacity, 2 + most_values, len(solver.shift))


def _negative_amount(solver: Solver, kernels: Kernels) -> str | None:
    """See `kinsym.symbolic.transforms.signs`. A flow that runs backwards spoils its valve."""
    names = [kernels.states[target] for target in kernels.events[solver.culprit]["targets"]]
    if names[0].startswith("\nvalve "):
        return (
            f"near t = {solver.t:.6g} the rate of flow number {names[0].split()[-1]} is negative. "
            "To stop it at zero, write max(0, ...). A flow out of the vessel is a drain."
        )
    values = solver.agenda.outcomes[solver.agenda.rules[solver.culprit].row + structs.VALUES :, 0]
    name = next((name for name, value in zip(names, values, strict=False) if value == -np.inf), None)
    return name and (
        f"at t = {solver.t:.6g} an event would make [{name}], or what is added to it, negative. "
        "To stop at zero, write max(0, ...)."
    )


def cause_of_failure(solver: Solver, kernels: Kernels, status: int) -> str:
    layout = kernels.events[solver.culprit]
    event = "the event that sets " + ", ".join(f"[{kernels.states[target]}]" for target in layout["targets"])
    outcomes = solver.agenda.outcomes[solver.agenda.rules[solver.culprit].row :, 0]
    if status == structs.NO_VALUE and (cause := _negative_amount(solver, kernels)):
        return cause
    if status == structs.NO_VALUE:
        return (
            f"at t = {solver.t:.6g} {event} comes to a value that is not a finite number. "
            "Look in its formulas for a division by zero, or a log or root of a negative number."
        )
    if status == structs.NO_MOMENT and np.isnan(outcomes[structs.TIME]):
        return f"the time of {event} is not a number. Look in its formula for a log or root of a negative number."
    if status == structs.NO_MOMENT:
        return f"at t = {solver.t:.6g} the delay of {event} is {outcomes[structs.DELAY]:.6g}. It must be zero or more."
    if status == structs.TOO_OFTEN:
        return (
            f"by t = {solver.t:.6g} {event} has been called for {solver.agenda.crossings:,} times, far more often "
            "than the readings can show. Start from values at which it is rarer, or write it as a reaction."
        )
    if status == structs.CROWDED:
        return (
            f"at t = {solver.t:.6g} {event} is waiting to happen along with {solver.agenda.count:,} others. "
            "Shorten its delay, or have its condition turn true less often."
        )
    return (
        f"near t = {solver.t:.6g} {event} happens again and again without end, and time stands still. "
        "Have it move things clear of its condition, or give it a delay, or add a condition that ends it."
    )
