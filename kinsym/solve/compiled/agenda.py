"""The driver's `proceed` and `rewind`, for a mechanism that has events or inputs.

The run goes from moment to moment. Some are known beforehand: the start, the corners of the inputs, and whatever is
`waiting`. The others are found by the integrator, which stops wherever a switch is thrown. `jumps` does what is due.

A reading at an event's moment sees the state after it. But a strict comparison such as t > 2 turns just after its
moment, and so do the events that follow from it, even by a delay: they are *late*, and the reading comes first.
"""

from __future__ import annotations

import math

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import compiled, packs
from kinsym.solve.compiled.blocks import clear, compute, copy
from kinsym.solve.compiled.driver import advance
from kinsym.solve.compiled.events import (
    MOST_THROWS,
    due_position,
    follow_shift,
    reach,
    rounding_of,
    set_switches,
    throw_switch,
    wrong_switch,
)
from kinsym.solve.compiled.jumps import enter, execute, note_switches, review, ring_alarms, start_slot, work_out
from kinsym.solve.compiled.waiting import (
    ALARM,
    FIRST_LOT,
    count_due,
    earliest,
    first_due,
    first_leading,
    is_due,
    remove,
    time_of,
)
from kinsym.solve.structs import (
    CHATTERING,
    DONE,
    ENDLESS,
    LOG_INPUT,
    LOG_SLOPE,
    LOG_TIME,
    LOG_VALUE,
    TOO_MANY_STEPS,
    TOO_OFTEN,
    Run,
    Solver,
)

_LONGEST_CASCADE = 20_000  # events at one moment, beyond those that were waiting for it
_NO_TIME = 1e-9  # of the step, or of the time since the start: switchings this close together count as chatter
_MOST_SWITCHINGS = 1_000  # in a row, with next to no time between them


@compiled
def _forget(solver: Solver) -> None:
    agenda = solver.agenda
    agenda.count = agenda.serial = 0
    agenda.lot = FIRST_LOT
    for event in range(agenda.rule_count):
        agenda.rules[event].holds = -1  # until the start
    for switch in range(solver.switches.partials.rows):  # so that a comparison with no number fails
        solver.point[solver.switches_at + switch] = agenda.strict[switch]


def rewind(run: Run) -> int:
    """After a start, the conditions stay as they were, and a delayed event keeps the time that it had left."""
    solver = run.solver
    agenda = solver.agenda
    start = solver.point[start_slot(solver)]
    if not solver.handled[0]:
        _forget(solver)
    for entry in range(agenda.count - 1, -1, -1):
        time_of(solver, entry)[0] += start - solver.t
        if agenda.waiting[entry, ALARM]:
            remove(solver, entry)
    solver.handled[0] = solver.filled = solver.due = solver.resuming = 0
    agenda.read = agenda.late = agenda.crowding = agenda.crossings = 0
    span = run.times[run.count - 1] - start if run.count else 0.0
    solver.span = span if span < math.inf else 0.0
    solver.t = start
    if agenda.rule_count:
        work_out(solver, False)
    for event in range(agenda.rule_count):
        rule = agenda.rules[event]
        rule.crossed = -math.inf
        rule.period = math.inf
        status = enter(solver, event, True) if rule.timed else DONE
        if status != DONE:
            return status
    solver.t = -math.inf
    return DONE


@compiled
def _next_corner(run: Run) -> float:
    solver = run.solver
    is_held = solver.holding and solver.handled[0]
    return run.log[solver.agenda.read, LOG_TIME] if solver.agenda.read < run.log_count and not is_held else math.inf


@compiled
def _set_line(solver: Solver, logged: int, value: float, slope: float, since: float) -> None:
    lines = solver.agenda.lines
    for k in range(3):
        clear(packs(solver.state[lines[3 * logged + k]]), solver.width)
    solver.state[lines[3 * logged], 0] = value
    solver.state[lines[3 * logged + 1], 0] = slope
    solver.state[lines[3 * logged + 2], 0] = since if slope else 0.0


@compiled
def _turn_corners(run: Run) -> None:
    solver = run.solver
    agenda = solver.agenda
    if not is_due(run, _next_corner(run)):
        return
    while is_due(run, _next_corner(run)):
        corner = run.log[agenda.read]
        _set_line(solver, int(corner[LOG_INPUT]), corner[LOG_VALUE], corner[LOG_SLOPE], corner[LOG_TIME])
        solver.t = max(solver.t, corner[LOG_TIME])
        agenda.read += 1
    if solver.handled[0]:
        clear(packs(solver.shift), solver.width)
        set_switches(solver)
        note_switches(solver)


@compiled
def _hold_inputs(solver: Solver) -> None:
    lines = solver.agenda.lines
    for logged in range(solver.agenda.input_count):
        value = solver.state[lines[3 * logged], 0]
        slope = solver.state[lines[3 * logged + 1], 0]
        since = solver.state[lines[3 * logged + 2], 0]
        if slope:
            _set_line(solver, logged, value + slope * (solver.t - since), 0.0, 0.0)


@compiled
def _begin(solver: Solver) -> None:
    agenda = solver.agenda
    solver.handled[0] = 1
    solver.resuming = 0
    if solver.holding:
        _hold_inputs(solver)
    copy(packs(solver.arguments[start_slot(solver)]), packs(solver.shift), solver.width)
    set_switches(solver)
    for switch in range(solver.switches.partials.rows):
        agenda.positions[switch] = math.nan
    note_switches(solver)
    follow_shift(solver, -1.0)
    if agenda.rule_count:
        compute(solver, agenda.conditions, solver.point)
    for event in range(agenda.rule_count):
        rule = agenda.rules[event]
        if rule.holds < 0:
            rule.holds = int(not rule.at_start and agenda.conditions.values[event] > 0.5)


@compiled
def _lead(run: Run) -> int:
    status = DONE
    entry = first_leading(run)
    while entry >= 0 and status == DONE:
        status = execute(run.solver, entry)
        entry = first_leading(run)
    return status


@compiled
def _act(run: Run) -> int:
    """Everything at the present moment. What is timed for the very start is done before any condition is looked at."""
    solver = run.solver
    _turn_corners(run)
    starting = not solver.handled[0] and is_due(run, solver.point[start_slot(solver)])
    if starting:
        _begin(solver)
    status = _lead(run)
    if status == DONE:
        status = ring_alarms(run)
    if status != DONE:
        return status
    for _ in range(_LONGEST_CASCADE + solver.agenda.count):
        starting = starting and is_due(run, earliest(solver))
        status = review(solver) if solver.watching and solver.handled[0] and not starting else DONE
        if status != DONE:
            return status
        entry = first_due(run)
        if entry < 0:
            return DONE
        status = execute(solver, entry)
        if status != DONE:
            return status
    return ENDLESS


@compiled
def _look_ahead(run: Run, strictly: bool) -> None:
    """Move the clock on to a threshold in time that only rounding keeps from this moment, as 3 * 0.1 from 0.3."""
    solver = run.solver
    partials = solver.switches.partials
    now = solver.t
    wrong_switch(solver, now, packs(solver.state))
    for switch in range(partials.rows):
        e = partials.starts[switch]
        if e < partials.starts[switch + 1] and partials.columns[e] == 0 and (partials.weights[e] < 0.0) == strictly:
            ahead = reach(solver, switch, partials.weights[e])
            if 0.0 <= ahead <= rounding_of(run, now):
                solver.t = max(solver.t, now + ahead + strictly * EPSILON * abs(now))


@compiled
def _is_late(run: Run) -> bool:
    """A step() holds at its threshold. So it rises at its moment, and falls just after."""
    solver = run.solver
    late = count_due(run, 1) > 0
    wrong_switch(solver, solver.t, packs(solver.state))
    for switch in range(solver.switches.partials.rows):
        change = due_position(solver, switch) - solver.point[solver.switches_at + switch]
        if change > 0.0:
            return False
        late |= change < 0.0
    return late and count_due(run, 0) == 0


@compiled
def _read_up_to(run: Run, time: float) -> None:
    solver = run.solver
    while not solver.holding and solver.filled < run.count and run.times[solver.filled] <= time:
        copy(packs(solver.state), packs(run.out[solver.filled]), solver.species * solver.width)
        solver.filled += 1


@compiled
def _cross(run: Run, end: float) -> None:
    """Throw the switches that have come to their thresholds, after the readings if this moment is late."""
    solver = run.solver
    agenda = solver.agenda
    _look_ahead(run, False)
    agenda.late = _is_late(run)
    if agenda.late:
        _read_up_to(run, min(end, solver.t + rounding_of(run, solver.t)))
        _look_ahead(run, True)
    for attempt in range(MOST_THROWS * solver.switches.partials.rows):
        if wrong_switch(solver, solver.t, packs(solver.state)) < 0:
            return
        throw_switch(solver, attempt == 0)
        note_switches(solver)
        solver.resuming = 0


@compiled
def _chatters(solver: Solver, since: float) -> bool:
    agenda = solver.agenda
    elapsed = solver.t - solver.point[start_slot(solver)]
    if solver.t - since > _NO_TIME * max(elapsed, solver.taken):
        agenda.crowding = 0
        solver.culprit = -1
    agenda.crowding += 1
    return agenda.crowding > _MOST_SWITCHINGS


@compiled
def _upcoming(run: Run) -> float:
    solver = run.solver
    start = math.inf if solver.handled[0] else solver.point[start_slot(solver)]
    return min(start, earliest(solver), _next_corner(run))


def proceed(run: Run, end: float) -> int:
    solver = run.solver
    agenda = solver.agenda
    outputs = 0 if solver.holding else run.count
    solver.resuming = 0  # the caller may have changed the state
    solver.culprit = -1
    while solver.steps <= run.most_steps:
        since = solver.t
        stop = min(_upcoming(run), end)
        reached = stop - rounding_of(run, stop)
        solver.due = max(solver.due, solver.filled)
        while solver.due > solver.filled and run.times[solver.due - 1] >= reached:  # a new event has come before them
            solver.due -= 1
        while solver.due < outputs and run.times[solver.due] < reached:
            solver.due += 1
        steps = solver.steps
        solver.stopped = 0
        status = advance(run, stop)
        if status != DONE:
            return status
        solver.resuming = solver.steps > steps and not solver.stopped
        agenda.crossing = solver.stopped
        if not solver.stopped:
            solver.t = max(solver.t, stop)
        if solver.watching and _chatters(solver, since):
            return CHATTERING if solver.culprit < 0 else ENDLESS
        if solver.watching and solver.handled[0] and solver.switches.partials.rows:
            _cross(run, end)
        status = _act(run)
        if status != DONE:
            return status
        if agenda.crossings > run.most_crossings > 0 and solver.culprit >= 0:
            return TOO_OFTEN
        if solver.t >= end:
            _read_up_to(run, end)
            solver.upcoming = _upcoming(run)
            solver.resuming = 0
            return DONE
    return TOO_MANY_STEPS
