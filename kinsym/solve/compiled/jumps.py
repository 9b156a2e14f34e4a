"""What happens at one moment: conditions call for events, and events set new values.

Let the moment T move with the parameters p, by the *shift* dT/dp. Anything v(t, y, p) that is worked out at it has the
total derivative v_t dT/dp + v_y (s + f dT/dp) + v_p, with the sensitivities s and the slope f just before. That serves
for a new value, and for a delay, which is added to the shift. After the jump, s is the state's total derivative less
the new f dT/dp. A condition takes the shift of the switch that turned it, and a switch that of whatever threw it.

The order of things is SBML's (Level 3, Version 2).
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, from_index, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import clear, compute, copy, evaluate, set_state
from kinsym.solve.compiled.driver import set_scale
from kinsym.solve.compiled.events import follow_shift, set_switches
from kinsym.solve.compiled.waiting import (
    ALARM,
    LATE,
    RULE,
    SERIAL,
    call_off,
    is_due,
    moment_of,
    remove,
    rule_of,
    time_of,
)
from kinsym.solve.structs import (
    CROWDED,
    DELAY,
    DONE,
    ENDLESS,
    MOST_WAITING,
    NEEDS_ROOM,
    NO_MOMENT,
    NO_VALUE,
    TIME,
    VALUES,
    Rule,
    Run,
    Solver,
)

_LOWERED = 1e-2  # an event that raises a concentration, or lowers it by more than a dilution, gives it a fresh start
_PILING_UP = 1e-10  # of the time since the start: an event whose period shrinks below this is closing in on a limit


@compiled
def start_slot(solver: Solver) -> int:
    return solver.constants_at + solver.species


@compiled
def note_switches(solver: Solver) -> None:
    """Those that have changed did so at the present shift."""
    agenda = solver.agenda
    agenda.serial += 1
    for switch in range(solver.switches.partials.rows):
        if agenda.positions[switch] != solver.point[solver.switches_at + switch]:
            agenda.positions[switch] = solver.point[solver.switches_at + switch]
            agenda.serials[switch] = agenda.serial
            copy(packs(solver.shift), packs(agenda.shifts[switch]), solver.width)


@compiled
def _take_shift(solver: Solver, rule: Rule) -> None:
    """That of the last of its switches to change. A condition with none can turn only at the start."""
    agenda = solver.agenda
    shift = solver.arguments[start_slot(solver)]
    latest = 0
    for k in range(rule.switch_count):
        if agenda.serials[rule.switches[k]] > latest:
            latest = agenda.serials[rule.switches[k]]
            shift = agenda.shifts[rule.switches[k]]
    copy(packs(shift), packs(solver.shift), solver.width)


@compiled
def work_out(solver: Solver, moving: bool) -> None:
    """The `outcomes` of all events, with their total derivatives if the moment is `moving` by the shift."""
    moves = False
    for lane in range(1, solver.width * LANES if moving else 0):
        moves |= solver.shift[lane] != 0.0
    reacting = moves and solver.handled[0] and solver.rates.partials.rows > 0
    if reacting:
        call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
    set_state(solver, solver.t, packs(solver.state))
    for lane in range(1, solver.width * LANES if moves else 0):
        solver.arguments[0, lane] = solver.shift[lane]
        for i in range(solver.species if reacting else 0):
            solver.arguments[1 + i, lane] += solver.slope[i, 0] * solver.shift[lane]
    evaluate(solver, solver.agenda.effects, packs(solver.agenda.outcomes))
    clear(packs(solver.arguments[0]), solver.width)


@compiled
def enter(solver: Solver, event: int, is_alarm: bool) -> int:
    """From the present `outcomes`: an alarm at its time, or the event at its delay after the present moment."""
    agenda = solver.agenda
    rule = agenda.rules[event]
    wait = agenda.outcomes[rule.row + (TIME if is_alarm else DELAY)]
    solver.culprit = event
    if not wait[0] >= (-math.inf if is_alarm else 0.0):
        return NO_MOMENT
    if wait[0] == math.inf:
        return DONE
    if agenda.count == agenda.capacity:
        return NEEDS_ROOM if agenda.capacity < MOST_WAITING else CROWDED
    labels = agenda.waiting[agenda.count]
    time = time_of(solver, agenda.count)
    agenda.count += 1
    agenda.serial += 1
    labels[RULE] = event
    labels[SERIAL] = agenda.serial
    labels[LATE] = agenda.late
    labels[ALARM] = is_alarm
    copy(packs(wait), packs(time), solver.width)
    for lane in range(0 if is_alarm else solver.width * LANES):
        time[lane] += solver.shift[lane] if lane else solver.t
    values = from_index(packs(time), solver.width)
    copy(packs(agenda.outcomes[rule.row + VALUES]), values, rule.target_count * solver.width)
    return DONE


@compiled
def ring_alarms(run: Run) -> int:
    """Call for the timed events of this moment."""
    solver = run.solver
    waiting = solver.agenda.waiting
    for entry in range(solver.agenda.count - 1, -1, -1):
        if waiting[entry, ALARM] and is_due(run, moment_of(solver, entry)):
            event = int(waiting[entry, RULE])
            copy(packs(time_of(solver, entry)), packs(solver.shift), solver.width)
            remove(solver, entry)
            work_out(solver, True)
            status = enter(solver, event, False)
            if status != DONE:
                return status
    return DONE


@compiled
def _piles_up(solver: Solver, rule: Rule) -> bool:
    """As a bouncing ball's landings do. Past their limit, rounding would lose the condition without a word."""
    period = solver.t - rule.crossed
    shrinks = period <= rule.period < math.inf
    rule.crossed = solver.t
    rule.period = period
    return shrinks and period < _PILING_UP * (solver.t - solver.point[start_slot(solver)])


@compiled
def review(solver: Solver) -> int:
    """Call for the events whose conditions have turned true, and call off those that needed them to stay so."""
    agenda = solver.agenda
    compute(solver, agenda.conditions, solver.point)
    for event in range(agenda.rule_count):
        rule = agenda.rules[event]
        holds = int(agenda.conditions.values[event] > 0.5)
        if holds == rule.holds or (solver.holding and rule.by_the_clock):
            continue
        rule.holds = holds
        if not holds:
            if not rule.persistent:
                call_off(solver, event)
            continue
        if agenda.crossing and _piles_up(solver, rule):
            solver.culprit = event
            return ENDLESS
        if agenda.crossing and rule.by_the_chemistry:
            agenda.crossings += 1
        _take_shift(solver, rule)
        work_out(solver, True)
        status = enter(solver, event, False)
        if status != DONE:
            return status
    return DONE


@compiled
def _rescale(solver: Solver, i: int, new: float) -> None:
    """Errors are measured against the amounts that an event puts in, as they are against the initial ones."""
    old = abs(solver.state[i, 0])
    if not solver.is_amount[i] or _LOWERED * old <= new <= old:
        solver.peaks[i] = max(solver.peaks[i], new)
        return
    solver.peaks[i] = new
    if new > 0.0:
        smallest = min(new, solver.scale / solver.depth) if solver.largest > 0.0 else new
        solver.largest = max(solver.largest, new)
        set_scale(solver, smallest)


@compiled
def execute(solver: Solver, entry: int) -> int:
    agenda = solver.agenda
    rule = rule_of(solver, entry)
    row = solver.width * LANES
    solver.culprit = int(agenda.waiting[entry, RULE])
    copy(packs(time_of(solver, entry)), packs(solver.shift), solver.width)
    values = from_index(time_of(solver, entry), row)
    if not rule.early_values:
        work_out(solver, True)
        values = agenda.outcomes[rule.row + VALUES]
    for k in range(rule.target_count):
        if not math.isfinite(values[k * row]):
            return NO_VALUE
    if solver.handled[0]:
        follow_shift(solver, 1.0)
    for k in range(rule.target_count):
        _rescale(solver, rule.targets[k], abs(values[k * row]))
        copy(packs(from_index(values, k * row)), packs(solver.state[rule.targets[k]]), solver.width)
    remove(solver, entry)
    set_switches(solver)
    note_switches(solver)
    if solver.handled[0]:
        follow_shift(solver, -1.0)
    agenda.crossing = solver.resuming = 0
    return DONE
