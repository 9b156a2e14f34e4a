"""Moments at which the right-hand side changes: finding where a step() or floor() switches, and crossing there.

A switch has an argument g(t, y, p), and keeps its position throughout a step. The step's polynomial is then scanned for
the first point at which g asks for another position, and that point is refined by bisection.

If the moment t* of a switch or a dose depends on the parameters, the sensitivities jump there by
(f before - f after) dt*/dp. `Solver.shift` holds dt*/dp.
"""

from __future__ import annotations

from kinsym.native.dialect import Packs, call, compiled, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import evaluate, interpolate, set_state, tell_witness
from kinsym.solve.structs import SHIFTED, Solver

NO_SWITCHING = 2.0  # as a fraction of the step: beyond its end

# The scan's strides, as fractions of the step: the longest bounds what it can miss, and the shortest what it costs.
_LONGEST_STRIDE = 1 / 8
_SHORTEST_STRIDE = 1 / 4096
_PACE_MEMORY = 0.9  # for each step, so that one quick change does not slow the scan for ever
_BISECTIONS = 60  # more than a double has bits
_SAME_MOMENT = 1e-12  # relative to t: this near its threshold, a switch is at it but for rounding
_MOST_THROWS = 4  # for each switch at one moment, since one may throw another back
_HUGE = 1e300  # this and the next keep a stride finite
_TINY = 1e-300


@compiled
def follow_shift(solver: Solver, sign: float) -> None:
    """Add sign * f * `shift` to the state's sensitivities."""
    tell_witness(solver, SHIFTED, sign)
    moves = False
    for lane in range(1, solver.width * LANES):
        moves |= solver.shift[lane] != 0.0
    if moves and solver.rates.partials.rows:
        call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
        for i in range(solver.species):
            for lane in range(1, solver.width * LANES):
                solver.state[i, lane] += sign * solver.slope[i, 0] * solver.shift[lane]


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
def _wrong_switch(solver: Solver, t: float, state: Packs) -> int:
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
    return _wrong_switch(solver, solver.t + x * solver.taken, packs(solver.trial)) >= 0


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
            stride = min(stride, _margin(solver, switch) / (solver.paces[switch] * solver.taken + _TINY))
    return max(_SHORTEST_STRIDE, stride)


@compiled
def first_switching(solver: Solver) -> float:
    """The fraction of the step just taken at which a switch is thrown, or NO_SWITCHING. Leaves that state in `next`."""
    for switch in range(solver.switches.partials.rows):
        solver.paces[switch] *= _PACE_MEMORY
    before = 0.0
    after = _SHORTEST_STRIDE
    while not _is_thrown_at(solver, after):
        if after == 1.0:
            return NO_SWITCHING
        before = after
        after = min(after + _safe_stride(solver), 1.0)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        if _is_thrown_at(solver, middle):
            after = middle
        else:
            before = middle
    interpolate(solver, after, packs(solver.next))
    return after


@compiled
def throw_switches(solver: Solver) -> None:
    """The argument g stays at its threshold as the parameters move, so the moment moves by -(dg at fixed t)/(dg/dt)."""
    partials = solver.switches.partials
    for attempt in range(_MOST_THROWS * partials.rows):
        call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
        switch = _wrong_switch(solver, solver.t, packs(solver.state))
        if switch < 0:
            return
        speed = 0.0
        position = due_position(solver, switch)
        for e in range(partials.starts[switch], partials.starts[switch + 1]):
            column = partials.columns[e]
            if column <= solver.species:
                speed += partials.weights[e] * (solver.slope[column - 1, 0] if column else 1.0)
        # A switch that is far past its threshold was thrown by another, and shares that one's moment.
        if attempt == 0 or _margin(solver, switch) < _SAME_MOMENT * abs(speed) * (abs(solver.t) + solver.taken):
            for lane in range(solver.width * LANES):
                solver.shift[lane] = -solver.flows[switch, lane] / speed if speed != 0.0 else 0.0
        follow_shift(solver, 1.0)
        solver.point[solver.switches_at + switch] = position
        follow_shift(solver, -1.0)
