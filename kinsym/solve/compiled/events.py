"""Moments at which the right-hand side changes: finding where a step() or floor() switches, and crossing there.

A switch has an argument g(t, y, p), and keeps its position throughout a step. The step's polynomial is then scanned for
the first point at which g asks for another position, and that point is refined by bisection.

If the moment t* of a switch or a dose depends on the parameters, the sensitivities jump there by
(f before - f after) dt*/dp. `Solver.shift` holds dt*/dp.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import Packs, call, compiled, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import evaluate, interpolate, set_state, tell_witness
from kinsym.solve.structs import SHIFTED, Run, Solver

NO_SWITCHING = 2.0  # as a fraction of the step: beyond its end

# The scan's strides, as fractions of the step: the longest bounds what it can miss, and the shortest what it costs.
_LONGEST_STRIDE = 1 / 8
_SHORTEST_STRIDE = 1 / 4096
_PACE_MEMORY = 0.9  # for each step, so that one quick change does not slow the scan for ever
_BISECTIONS = 60  # more than a double has bits
_SAME_MOMENT = 1e-12  # relative to t: this near its threshold, a switch is at it but for rounding
_NEAREST_LOOK = 1e-15  # of the step: the scan begins no nearer to its start
_WIDENING = 7.0  # times the distance from the start, for each stride from there up to the shortest
_EQUILIBRIUM_NOISE = 1e-12  # relative, in the totals: the same equilibrium found twice differs by less
_FURTHEST_CLEARING = 1e-4  # of the step: an argument that is still within that noise only grazes its threshold
MOST_THROWS = 4  # for each switch at one moment, since one may throw another back
_HUGE = 1e300  # this and the next keep a stride finite
_TINY = 1e-300


@compiled
def rounding_of(run: Run, moment: float) -> float:
    """A reading or an event that is no further than this from the moment is at it."""
    return _SAME_MOMENT * max(abs(moment), -run.times[0]) if math.isfinite(moment) else 0.0


@compiled
def follow_shift(solver: Solver, sign: float) -> None:
    """Add sign * f * `shift` to the state's sensitivities."""
    moves = False
    for lane in range(1, solver.width * LANES):
        moves |= solver.shift[lane] != 0.0
    if moves and solver.rates.partials.rows:
        call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
        for i in range(solver.species):
            for lane in range(1, solver.width * LANES):
                solver.state[i, lane] += sign * solver.slope[i, 0] * solver.shift[lane]
    tell_witness(solver, SHIFTED, sign)


@compiled
def due_position(solver: Solver, switch: int) -> float:
    """What a switch's argument, as last evaluated, asks of it. One that is not a number leaves it as it is."""
    level = solver.switches.values[switch]
    if level != level:
        return solver.point[solver.switches_at + switch]
    if solver.counting[switch]:
        return level // 1.0
    return 1.0 if level >= 0.0 else 0.0


@compiled
def set_switches(solver: Solver) -> None:
    """As the present state asks. One at a time, for a switch may depend on those before it."""
    switches = solver.switches
    set_state(solver, solver.t, packs(solver.state))
    stale = True
    for switch in range(switches.partials.rows):
        if stale:
            call(
                switches.routine,
                solver.point,
                switches.values,
                switches.partials.weights,
                solver.scratch,
                switches.tape,
            )
        position = due_position(solver, switch)
        stale = position != solver.point[solver.switches_at + switch]
        solver.point[solver.switches_at + switch] = position


@compiled
def wrong_switch(solver: Solver, t: float, state: Packs) -> int:
    """A switch whose position does not suit its argument at this point, or -1."""
    set_state(solver, t, state)
    evaluate(solver, solver.switches, packs(solver.flows))
    for switch in range(solver.switches.partials.rows):
        if due_position(solver, switch) != solver.point[solver.switches_at + switch]:
            return switch
    return -1


@compiled
def _is_thrown_at(solver: Solver, x: float) -> bool:
    interpolate(solver, x, packs(solver.trial))
    return wrong_switch(solver, solver.t + x * solver.taken, packs(solver.trial)) >= 0


@compiled
def _margin(solver: Solver, switch: int) -> float:
    """How far the argument is from the nearest value at which the switch is thrown."""
    level = solver.switches.values[switch]
    return min(level % 1.0, 1.0 - level % 1.0) if solver.counting[switch] else abs(level)


@compiled
def _safe_stride(solver: Solver) -> float:
    """No argument can reach its threshold and return within this, at the greatest pace that it has lately had."""
    partials = solver.switches.partials
    stride = _LONGEST_STRIDE
    for switch in range(partials.rows):
        e = partials.starts[switch]
        if e < partials.starts[switch + 1] and partials.columns[e] == 0:
            solver.paces[switch] = min(max(solver.paces[switch], abs(partials.weights[e])), _HUGE)
            if solver.paces[switch] > 0.0:
                stride = min(stride, _margin(solver, switch) / (solver.paces[switch] * solver.taken + _TINY))
    return max(_SHORTEST_STRIDE, stride)


@compiled
def _speed(solver: Solver, switch: int) -> float:
    """Of the argument, as last evaluated, along `slope`."""
    partials = solver.switches.partials
    speed = 0.0
    for e in range(partials.starts[switch], partials.starts[switch + 1]):
        column = partials.columns[e]
        if column <= solver.species:
            speed += partials.weights[e] * (solver.slope[column - 1, 0] if column else 1.0)
    return speed


@compiled
def reach(solver: Solver, switch: int, speed: float) -> float:
    """How long the argument takes at this speed to throw the switch: infinity if it moves away."""
    level = solver.switches.values[switch]
    position = solver.point[solver.switches_at + switch]
    if speed > 0.0 and (solver.counting[switch] or position == 0.0):
        return ((position + 1.0 if solver.counting[switch] else 0.0) - level) / speed
    if speed < 0.0 and (solver.counting[switch] or position == 1.0):
        return ((position if solver.counting[switch] else 0.0) - level) / speed
    return math.inf


@compiled
def _first_look(solver: Solver) -> float:
    """An event may send an argument straight back over its threshold, as a bounce does, and only for a short time."""
    wrong_switch(solver, solver.t, packs(solver.state))
    first = _SHORTEST_STRIDE
    for switch in range(solver.switches.partials.rows):
        solver.levels[switch] = solver.switches.values[switch]
        soon = 2.0 * reach(solver, switch, _speed(solver, switch)) / solver.taken
        if soon < first:
            first = max(soon, _NEAREST_LOOK)
    return first


@compiled
def _closing_stride(solver: Solver, before: float, after: float) -> float:
    """Up to where the secant of any argument meets its threshold, so that a peak which just passes it is seen."""
    stride = _LONGEST_STRIDE
    for switch in range(solver.switches.partials.rows):
        level = solver.switches.values[switch]
        ahead = reach(solver, switch, (level - solver.levels[switch]) / (after - before))
        solver.levels[switch] = level
        if ahead < stride:
            stride = max(ahead, _SHORTEST_STRIDE)
    return _WIDENING * after if after < _SHORTEST_STRIDE else stride


@compiled
def _is_clearly_thrown_at(solver: Solver, x: float) -> bool:
    """By more than the errors of equilibria could account for."""
    interpolate(solver, x, packs(solver.trial))
    switch = wrong_switch(solver, solver.t + x * solver.taken, packs(solver.trial))
    if switch < 0:
        return False
    partials = solver.switches.partials
    size = 0.0
    for e in range(partials.starts[switch], partials.starts[switch + 1]):
        if 0 < partials.columns[e] <= solver.species:
            size += abs(partials.weights[e] * solver.point[partials.columns[e]])
    return not _margin(solver, switch) < _EQUILIBRIUM_NOISE * size


@compiled
def _clear_of_noise(solver: Solver, crossing: float) -> float:
    """An equilibrium is iterated from the last, so on a threshold itself its last digits fall on either side."""
    beyond = 0.0
    while beyond < _FURTHEST_CLEARING:
        if _is_clearly_thrown_at(solver, min(crossing + beyond, 1.0)):
            return min(crossing + beyond, 1.0)
        beyond = max(2.0 * beyond, _NEAREST_LOOK)
    return crossing


@compiled
def first_switching(solver: Solver) -> float:
    """The fraction of the step just taken at which a switch is thrown, or NO_SWITCHING. Leaves that state in `next`."""
    for switch in range(solver.switches.partials.rows):
        solver.paces[switch] *= _PACE_MEMORY
    before = 0.0
    after = _first_look(solver) if solver.watching else _SHORTEST_STRIDE
    while not _is_thrown_at(solver, after):
        if after == 1.0:
            return NO_SWITCHING
        stride = _safe_stride(solver)
        if solver.watching:
            stride = min(stride, _closing_stride(solver, before, after))
        before = after
        after = min(after + stride, 1.0)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        if _is_thrown_at(solver, middle):
            after = middle
        else:
            before = middle
    if solver.equilibrated_count:
        after = _clear_of_noise(solver, after)
    interpolate(solver, after, packs(solver.next))
    return after


@compiled
def throw_switch(solver: Solver, is_first: bool) -> bool:
    """Throw one that is wrong, if there is any.

    Its argument g stays at its threshold as the parameters move, so the moment moves by -(dg at fixed t)/(dg/dt).
    """
    call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
    switch = wrong_switch(solver, solver.t, packs(solver.state))
    if switch < 0:
        return False
    speed = _speed(solver, switch)
    position = due_position(solver, switch)
    # A switch that is far past its threshold was thrown by another, and shares that one's moment.
    if is_first or _margin(solver, switch) < _SAME_MOMENT * abs(speed) * (abs(solver.t) + solver.taken):
        for lane in range(solver.width * LANES):
            shift = -solver.flows[switch, lane] / speed
            solver.shift[lane] = shift if math.isfinite(shift) else 0.0  # at a graze, or through a pole
    follow_shift(solver, 1.0)
    solver.point[solver.switches_at + switch] = position
    follow_shift(solver, -1.0)
    return True


@compiled
def throw_switches(solver: Solver) -> None:
    for attempt in range(MOST_THROWS * solver.switches.partials.rows):
        if not throw_switch(solver, attempt == 0):
            return
