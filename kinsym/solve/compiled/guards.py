"""What the estimate of a step's error cannot see: pulses and poles ahead, and traces that will grow back.

A *guard* g is an inner part of a rate (see `kinsym.symbolic.guards`). Its *room* is how far it is from where the rate
changes: |g| + 1 for the argument of an exponential, and |g| for a denominator. A step may use up only part of that at
the guard's present speed, so the steps shorten geometrically towards a pulse or a pole and cannot pass over it. A step
that moved a guard much further all the same is taken again. The species in a denominator are resolved as finely as
it needs. The implicit method's estimate is blind to a corner late in its step, so it closes in on those too.
What time does to a guard is bounded over the whole step, by `foresight`.

An *amplified* species has its error measured against its own size, however small. The method is our own.
"""

from __future__ import annotations

import math

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import call, compiled, packs
from kinsym.solve.compiled.blocks import diagonal_element, set_state
from kinsym.solve.structs import AT_POLE, DONE, UNDERFLOW, Solver
from kinsym.symbolic.guard_kinds import ANGLE, ARGUMENT, CORNER, DIVISOR, POLE, THRESHOLD

# Of a guard's room, in one step.
_APPROACH = 0.9
_RETREAT = 6.0
MOST_TURN = 1.5  # radians
_FAR_MORE = 50.0  # a step that changed the room by this factor is taken again
_SHORTER = 0.2
_SECANT = 3.0  # a stiff species' slope is mostly its error, so it counts only up to so many times the last change
NEAREST = 1e-6  # of the time left: the shortest step towards a 0/0, where the rate loses its digits
_ROUNDING = 1e-14  # of a sum's terms: no error can be held below it
_LEAST = 1e-290  # of any size: clear of underflow
_ARRIVING = 1e-200  # a denominator that is still this fast at the floor is passing through zero, and not fading away
_LOST = 1e-280  # a species below this has only the noise of that floor
_REGROWTH = 600.0  # factors of e, which bring such noise into sight


@compiled
def _room(kind: int, level: float) -> float:
    return abs(level) + 1.0 if kind == ARGUMENT else abs(level)


@compiled
def evaluate_guards(solver: Solver) -> None:
    guards = solver.vigilance.guards
    if guards.partials.rows:
        call(guards.routine, solver.point, guards.values, guards.partials.weights, solver.scratch, guards.tape)


@compiled
def _follow(solver: Solver, guard: int, left: float) -> float:
    """The longest step that this guard allows: 0 at a pole. It also sets the floors and ceilings of its species."""
    vigilance = solver.vigilance
    partials = vigilance.guards.partials
    kind = vigilance.kinds[guard]
    level = vigilance.levels[guard] = vigilance.guards.values[guard]
    if kind == THRESHOLD:
        return math.inf
    if kind == CORNER or (kind >= DIVISOR and not abs(level) > 0.0):
        return math.inf
    by_time = by_state = terms = 0.0
    for e in range(partials.starts[guard], partials.starts[guard + 1]):
        i = partials.columns[e] - 1
        if i < 0:
            by_time = partials.weights[e]
        elif i < solver.species:
            by_state += partials.weights[e] * solver.slope[i, 0]
            terms += abs(partials.weights[e] * solver.state[i, 0])
            if kind == POLE:
                enough = max(abs(level / partials.weights[e]), _ROUNDING * abs(solver.state[i, 0]) / solver.tolerance)
                solver.floors[i] = min(solver.floors[i], enough)
                if enough < 0.5 * abs(solver.state[i, 0]):  # the denominator is a difference
                    solver.ceilings[i] = min(solver.ceilings[i], enough)
    most = _SECANT * vigilance.secants[guard] + abs(by_time)
    speed = by_time + min(max(by_state, -most), most)
    if kind >= DIVISOR and abs(level) < max(_LEAST, 2.0 * EPSILON * terms):
        return 0.0 if kind == POLE and speed / level < 0.0 and abs(speed) > _ARRIVING else math.inf
    allowed = MOST_TURN if kind == ANGLE else _room(kind, level) * (_APPROACH if speed / level < 0.0 else _RETREAT)
    longest = allowed / abs(speed)
    if not longest > 0.0:
        return math.inf
    return max(longest, NEAREST * left) if kind == DIVISOR else longest


@compiled
def _control_traces(solver: Solver, left: float) -> int:
    """From the rates as they were last evaluated, which was at the start of this step or close to it."""
    vigilance = solver.vigilance
    partials = solver.rates.partials
    stoichiometry = solver.stoichiometry
    for rate in range(partials.rows):
        vigilance.gross[rate] = 0.0
        for e in range(partials.starts[rate], partials.starts[rate + 1]):
            vigilance.gross[rate] += abs(partials.weights[e] * solver.point[partials.columns[e]])
    for k in range(vigilance.amplified_count):
        i = vigilance.amplified[k]
        growth = diagonal_element(solver, i)
        if abs(solver.state[i, 0]) < _LOST < solver.peaks[i] and growth * left > _REGROWTH:
            solver.culprit = i
            return UNDERFLOW
        if solver.state[i, 0] != 0.0:  # the step away from zero has no relative error to speak of
            gross = 0.0
            for e in range(stoichiometry.starts[i], stoichiometry.starts[i + 1]):
                gross += abs(stoichiometry.weights[e]) * vigilance.gross[stoichiometry.columns[e]]
            noise = _ROUNDING * gross / max(1.0 / solver.h, -growth)
            solver.floors[i] = min(solver.floors[i], noise / solver.tolerance + _LEAST)
    return DONE


@compiled
def _is_resolved(solver: Solver, guard: int) -> bool:
    """Whether a guard began the step further from zero than its species' errors."""
    partials = solver.vigilance.guards.partials
    error = 0.0
    for e in range(partials.starts[guard], partials.starts[guard + 1]):
        if 0 < partials.columns[e] <= solver.species:
            error += abs(partials.weights[e]) * solver.tolerance * solver.peaks[partials.columns[e] - 1]
    return abs(solver.vigilance.levels[guard]) > error > 0.0


def prepare(solver: Solver, stop: float) -> int:
    """Before a step: shorten it as the guards ask, and say what its errors are to be measured against."""
    for i in range(solver.species):
        solver.floors[i] = solver.ceilings[i] = math.inf
    set_state(solver, solver.t, packs(solver.state))
    evaluate_guards(solver)
    for guard in range(solver.vigilance.guards.partials.rows):
        if solver.taken == 0.0:
            solver.vigilance.secants[guard] = math.inf
        longest = _follow(solver, guard, stop - solver.t)
        if longest == 0.0:
            return AT_POLE
        solver.h = min(solver.h, longest)
    if solver.vigilance.foresee:
        call(solver.vigilance.foresee, solver, stop)
    return _control_traces(solver, stop - solver.t) if solver.vigilance.amplified_count else DONE


def review(solver: Solver, stop: float) -> int:
    """After a step: 1 if it is to be taken again, at the length that is left in `h`."""
    vigilance = solver.vigilance
    if not vigilance.guards.partials.rows:
        return 0
    set_state(solver, solver.t + solver.taken, packs(solver.next))
    evaluate_guards(solver)
    for guard in range(vigilance.guards.partials.rows):
        kind = vigilance.kinds[guard]
        before = vigilance.levels[guard]
        after = vigilance.guards.values[guard]
        ratio = _room(kind, after) / _room(kind, before)
        if kind == ANGLE:
            again = abs(after - before) > 2.0 * MOST_TURN
        elif kind == ARGUMENT:
            again = ratio > _FAR_MORE or (before * after < 0.0 and abs(after - before) > _RETREAT)
        elif kind == CORNER:
            again = solver.is_stiff and before * after < 0.0 and _is_resolved(solver, guard)
        elif kind == THRESHOLD or not _LEAST < abs(before) < 1.0 / _LEAST:
            again = False
        elif kind == DIVISOR:
            again = ratio > _FAR_MORE and solver.taken > NEAREST * (stop - solver.t)
        else:
            again = ratio > _FAR_MORE or after / before < 1.0 / _FAR_MORE
        if again and math.isfinite(before):
            solver.h = _SHORTER * solver.taken
            return 1
    for guard in range(vigilance.guards.partials.rows):
        vigilance.secants[guard] = abs(vigilance.guards.values[guard] - vigilance.levels[guard]) / solver.taken
    return 0
