"""The events that are to come: those that have been called for, and the *alarms* that will call for the timed ones.

Each is a row of `Agenda.waiting`, in no order, made of blocks' rows: its labels, its time with that time's derivatives,
and then any values that were worked out early.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, from_index, packs
from kinsym.native.struct import LANES, Vector
from kinsym.solve.compiled.blocks import compute, copy, set_state
from kinsym.solve.compiled.events import rounding_of
from kinsym.solve.structs import PRIORITY, Rule, Run, Solver

RULE, SERIAL, LATE, ALARM = range(4)  # the labels

# Park and Miller's generator. Its seed is the same in every run, so that a run can be repeated and differentiated.
FIRST_LOT = 20_240_229
_MULTIPLIER = 48_271
_MODULUS = 2**31 - 1


@compiled
def rule_of(solver: Solver, entry: int) -> Rule:
    return solver.agenda.rules[int(solver.agenda.waiting[entry, RULE])]


@compiled
def time_of(solver: Solver, entry: int) -> Vector:
    """The values follow it."""
    return from_index(solver.agenda.waiting[entry], solver.width * LANES)


@compiled
def remove(solver: Solver, entry: int) -> None:
    agenda = solver.agenda
    agenda.count -= 1
    size = (2 + rule_of(solver, agenda.count).target_count) * solver.width
    copy(packs(agenda.waiting[agenda.count]), packs(agenda.waiting[entry]), size)


@compiled
def call_off(solver: Solver, event: int) -> None:
    for entry in range(solver.agenda.count - 1, -1, -1):
        if solver.agenda.waiting[entry, RULE] == event:
            remove(solver, entry)


@compiled
def moment_of(solver: Solver, entry: int) -> float:
    return math.inf if solver.holding and solver.agenda.waiting[entry, ALARM] else time_of(solver, entry)[0]


@compiled
def earliest(solver: Solver) -> float:
    moment = math.inf
    for entry in range(solver.agenda.count):
        moment = min(moment, moment_of(solver, entry))
    return moment


@compiled
def is_due(run: Run, moment: float) -> bool:
    return moment <= run.solver.t + rounding_of(run, run.solver.t) and moment < math.inf


@compiled
def count_due(run: Run, late: int) -> int:
    """Of the events at this moment, those that come just after its readings, or the others."""
    solver = run.solver
    count = 0
    for entry in range(solver.agenda.count):
        count += is_due(run, moment_of(solver, entry)) and solver.agenda.waiting[entry, LATE] == late
    return count


@compiled
def _wins_the_draw(solver: Solver, rivals: int) -> bool:
    agenda = solver.agenda
    agenda.lot = agenda.lot * _MULTIPLIER % _MODULUS
    return agenda.lot * rivals < _MODULUS


@compiled
def _is_written_before(solver: Solver, entry: int, other: int) -> bool:
    """Two instances of one event keep the order in which they were called for."""
    waiting = solver.agenda.waiting
    if waiting[entry, RULE] != waiting[other, RULE]:
        return bool(waiting[entry, RULE] < waiting[other, RULE])
    return bool(waiting[entry, SERIAL] < waiting[other, SERIAL])


@compiled
def first_leading(run: Run) -> int:
    """The first written of this moment's alarms whose events come before all else, or -1."""
    solver = run.solver
    found = -1
    for entry in range(solver.agenda.count):
        is_leading = rule_of(solver, entry).leads and is_due(run, moment_of(solver, entry))
        if is_leading and (found < 0 or _is_written_before(solver, entry, found)):
            found = entry
    return found


@compiled
def first_due(run: Run) -> int:
    """The one to happen next at this moment, or -1. Among equal priorities, each is as likely as the others."""
    solver = run.solver
    effects = solver.agenda.effects
    found = -1
    highest = -math.inf
    rivals = 0
    has_priorities = False
    for entry in range(solver.agenda.count):
        if not is_due(run, moment_of(solver, entry)):
            continue
        rule = rule_of(solver, entry)
        if rule.ranked and not has_priorities:
            set_state(solver, solver.t, packs(solver.state))
            compute(solver, effects, solver.point)
            has_priorities = True
        priority = effects.values[rule.row + PRIORITY] if rule.ranked else -math.inf
        if found < 0 or priority > highest:
            found = entry
            highest = priority
            rivals = 1
        elif priority == highest:
            rivals += 1
            if _wins_the_draw(solver, rivals) if rule.ranked else _is_written_before(solver, entry, found):
                found = entry
    return found
