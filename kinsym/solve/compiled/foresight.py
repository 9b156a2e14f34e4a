"""The longest step in which time can hide nothing from the integrator.

A guard's slope at the start of a step says little of where it will be, if it is flat there or has no value. So each
guard g that depends on time is bounded over the whole step, by `intervals`, and the step is halved until:

- the argument of an exponential moves only a little while it is near zero, and has no peak far above both its ends;
- an angle turns by less than a quarter;
- a denominator has no dip far below both its ends;
- the argument of a switch keeps its sign, or is monotonic, so that the ends of the step show any crossing.

A pulse is then either outside the step, or in sight of its stages. The bounds on g are narrowed by those on dg/dt: from
each end g can stray only as fast as that allows. States are held at their present values. The method is our own.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, packs
from kinsym.solve.compiled.guards import MOST_TURN, NEAREST, evaluate_guards
from kinsym.solve.compiled.intervals import enclose
from kinsym.solve.structs import DONE, Solver
from kinsym.symbolic.guard_kinds import ANGLE, ARGUMENT, DIVISOR, THRESHOLD

_SATURATED = 40.0  # an argument beyond which a sigmoid is level to rounding
_MOST_SWEEP = 3.0  # of asinh of the argument: from -2 to 2, or from 0 to 10
_OVERFLOW = 750.0  # an argument beyond which an exponential is 0 or infinite
_MOST_PEAK = 2.0  # factors of e
_DEEPEST_DIP = 0.5
_BEYOND = 1.06  # the step loop may stretch a step by nearly this
_SHORTEST = 1e-13  # of the time: a pulse that is narrower is lost in its rounding

_STALLED = 30  # rejections, in a run with no amounts, before its sources are surveyed
_SURVEY_STEPS = 1000  # by then the size of a periodic source is known
_SURVEY_GROWTH = 8.0


@compiled
def _clamped(x: float, limit: float) -> float:
    return min(max(x, -limit), limit)


@compiled
def _is_in_sight(solver: Solver, k: int, h: float) -> bool:
    """Whether this foreseen guard keeps its rule. The guards have been evaluated at both ends, and enclosed."""
    sight = solver.vigilance.foresight
    kind = sight.kinds[k]
    after = solver.vigilance.guards.values[sight.guards[k]]
    before = sight.before[k] if not math.isnan(sight.before[k]) else after
    falls = min(sight.low[sight.slopes[k]], 0.0) * h
    rises = max(sight.high[sight.slopes[k]], 0.0) * h
    low = sight.low[sight.values[k]]
    high = sight.high[sight.values[k]]
    if math.isfinite(before - after):
        low = max(low, before + falls, after - rises)
        high = min(high, before + rises, after - falls)
    if math.isnan(after) or not low < high:
        return True
    if kind == THRESHOLD:
        return low > 0.0 or high < 0.0 or falls == 0.0 or rises == 0.0 or before == after == 0.0
    if kind == ANGLE:
        return high - low <= MOST_TURN
    if kind == ARGUMENT:
        sweep = math.asinh(_clamped(high, _SATURATED)) - math.asinh(_clamped(low, _SATURATED))
        peak = _clamped(high, _OVERFLOW) - _clamped(max(before, after), _OVERFLOW)
        return sweep <= _MOST_SWEEP and peak <= _MOST_PEAK
    return max(low, -high, 0.0) >= _DEEPEST_DIP * min(abs(before), abs(after))


@compiled
def _longest_step(solver: Solver, t: float, h: float, stop: float) -> float:
    """From t, and no longer than h."""
    sight = solver.vigilance.foresight
    shortest = _SHORTEST * max(abs(t), _SHORTEST * (stop - t))
    solver.point[0] = t
    evaluate_guards(solver)
    for k in range(sight.count):
        sight.before[k] = solver.vigilance.guards.values[sight.guards[k]]
    while h > shortest:
        end = solver.point[0] = min(t + _BEYOND * h, stop)
        evaluate_guards(solver)
        solver.point[0] = t
        enclose(solver, end)
        is_safe = True
        for k in range(sight.count):
            is_safe &= (sight.kinds[k] == DIVISOR and h < NEAREST * (stop - t)) or _is_in_sight(solver, k, end - t)
        if is_safe:
            break
        h = 0.5 * min(h, stop - t)
    return h


@compiled
def _supplied(solver: Solver, stop: float) -> float:
    """Roughly what the sources will put in, at the present state."""
    amount = 0.0
    t = solver.t
    h = stop - t
    for _ in range(_SURVEY_STEPS):
        h = _longest_step(solver, t, min(_SURVEY_GROWTH * h, stop - t), stop)
        call(solver.derivative, solver, t + 0.5 * h, packs(solver.state), packs(solver.trial))
        for i in range(solver.species):
            amount += solver.is_amount[i] * abs(solver.trial[i, 0]) * h
        t += h
        if t >= stop:
            break
    return amount if math.isfinite(amount) else 0.0


def foresee(solver: Solver, stop: float) -> int:
    """Before a step, with the state in `point`: shorten it.

    A run that begins with nothing measures its errors against what it has made so far. The foot of a pulse such as
    tanh(a) - tanh(b) is only rounding, and no step is then good enough. Such a run gets its scale from the whole pulse.
    """
    if solver.scale == 0.0 and solver.rejections >= _STALLED and not solver.vigilance.foresight.surveyed:
        solver.scale = solver.depth * _supplied(solver, stop)
    solver.vigilance.foresight.surveyed = solver.rejections >= _STALLED
    solver.h = _longest_step(solver, solver.t, solver.h, stop)
    return DONE
