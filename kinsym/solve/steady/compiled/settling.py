"""A run with a steady state at its start or its end: integrate in pieces, until `newton` can finish.

A piece ends after a span of time, or sooner after some steps. The spans grow, so a system that only accumulates soon
passes any time scale, and is refused. Pieces that run out of steps are the sign of an oscillation. They are gathered
into windows, each twice as long as the last, and the system is refused once it swings as widely in one as in the one
before, with nothing being used up.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, packs
from kinsym.native.struct import Vector
from kinsym.solve.compiled.blocks import compute, copy, set_state
from kinsym.solve.steady.compiled.newton import distance, find_root
from kinsym.solve.steady.compiled.stability import fastest_rate, is_cooperative, mark_live, set_jacobian, slowest_rate
from kinsym.solve.steady.structs import FOUND, NOT_YET, UNSTABLE, Steady
from kinsym.solve.structs import (
    AUTOMATIC,
    DIVERGED,
    DONE,
    EXPONENTIAL,
    FOREVER,
    ROUNDED,
    TOO_MANY_STEPS,
    UNSETTLED,
    Run,
    Solver,
)

# How far Newton's method may go, as a share of each species' size.
_REACH = 1e-3  # times the way that the system has come, lest a small oscillation be taken for its centre
_LEAST_REACH = 10.0  # times the tolerance: all that is allowed where a switch or a forcing might intervene

# The pieces.
_FIRST_SPAN = 15.0  # times the slowest time scale in sight, after which little is left
_LONGEST_FIRST_SPAN = 1e6  # times the fastest, for the slowest may be of no account
_LONGER = 10.0
_LONGER_IF_UNSTABLE = 1.5  # long implicit steps would damp what ought to grow
_LATE = 1e9  # times the fastest time scale: beyond it, rounding begins to hold the integrator back
_OTHER_STEP = 0.07  # for a second try, whose steps then fall between those of the first
_HORIZON = 1e60  # times the first span: a reactant of the sixth order has run out by then
_BOUNDLESS = 1e100
_PIECE = 150  # steps, and up to as many again, so as not to keep in time with an oscillation
_GOLDEN = 0.618034

# The windows.
_FIRST_WINDOW = 16  # pieces: enough to sample a swing
_DAMPED = 0.9  # of the swing in the window before
_USED_UP = 1e-3  # of a species' size, in a window: any slower, and the steps would run out first
_ONE_WAY = 0.01  # of its falls: the most that it may have risen
_PILED_UP = 1e6  # times the largest amount at first


@compiled
def _open_window(steady: Steady, pieces: int) -> None:
    course = steady.course
    course.window = pieces
    course.pieces = 0
    for i in range(steady.balances.count):
        course.lows[i] = course.highs[i] = course.latest[i]
        course.rises[i] = course.falls[i] = 0.0


@compiled
def _record(steady: Steady, solver: Solver) -> bool:
    """Note where the species are. False if they have left all bounds."""
    balances = steady.balances
    course = steady.course
    bounded = True
    for i in range(balances.count):
        value = solver.state[balances.species[i], 0]
        bounded &= abs(value) < _BOUNDLESS
        value = min(max(value, -_BOUNDLESS), _BOUNDLESS)
        course.rises[i] += max(value - course.latest[i], 0.0)
        course.falls[i] += max(course.latest[i] - value, 0.0)
        course.lows[i] = min(course.lows[i], value)
        course.highs[i] = max(course.highs[i], value)
        course.latest[i] = value
        balances.sizes[i] = min(max(balances.sizes[i], abs(value), solver.peaks[balances.species[i]]), _BOUNDLESS)
    return bounded


@compiled
def _begin_course(steady: Steady, solver: Solver) -> None:
    balances = steady.balances
    course = steady.course
    for i in range(balances.count):
        course.origin[i] = course.latest[i] = solver.state[balances.species[i], 0]
        balances.sizes[i] = 0.0
    course.swing = math.inf
    _open_window(steady, _FIRST_WINDOW)
    _record(steady, solver)


@compiled
def _is_getting_nowhere(steady: Steady) -> bool:
    """After a piece that ran out of steps."""
    course = steady.course
    course.pieces += 1
    if course.pieces < course.window:
        return False
    swing = 0.0
    is_consuming = False
    for i in range(steady.balances.count):
        size = steady.balances.sizes[i]
        if size > 0.0:
            swing = max(swing, (course.highs[i] - course.lows[i]) / size)
            is_falling = course.falls[i] > _USED_UP * size and course.rises[i] < _ONE_WAY * course.falls[i]
            is_consuming |= is_falling and course.latest[i] > 0.0
    if swing > _DAMPED * course.swing and not is_consuming:
        return True
    course.swing = swing
    _open_window(steady, 2 * course.window)
    return False


@compiled
def _has_piled_up(steady: Steady) -> bool:
    first = last = 0.0
    for i in range(steady.balances.count):
        first = max(first, abs(steady.course.origin[i]))
        last = max(last, abs(steady.course.latest[i]))
    return last > _PILED_UP * first > 0.0


@compiled
def _reach(steady: Steady, solver: Solver) -> float:
    least = min(_LEAST_REACH * solver.tolerance, _REACH)
    if solver.switches.partials.rows or (steady.is_forced and not solver.holding):
        return least
    course = steady.course
    travelled = 0.0
    for i in range(steady.balances.count):
        size = steady.balances.sizes[i]
        if size > 0.0:
            travelled = max(
                travelled, abs(course.latest[i] - course.origin[i]) / size, 1.0 - abs(course.latest[i]) / size
            )
    return max(least, _REACH * travelled)


@compiled
def _survey(steady: Steady, solver: Solver) -> None:
    call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
    set_jacobian(steady.balances, solver)
    mark_live(steady.balances, solver)


@compiled
def _shortest_time(steady: Steady, solver: Solver) -> float:
    """In which a species relaxes, or the amounts change by their own size. 1 where there is no telling."""
    size = speed = 0.0
    for i in range(steady.balances.count):
        size += steady.balances.sizes[i]
        speed += abs(solver.slope[steady.balances.species[i], 0])
    fastest = max(fastest_rate(steady.balances), speed / size if size > 0.0 else 0.0)
    return 1.0 / fastest if 0.0 < fastest < math.inf else 1.0


@compiled
def _integrate_piece(run: Run, span: float, piece: int) -> int:
    solver = run.solver
    most_steps = run.most_steps
    method = run.method
    run.most_steps = min(most_steps, solver.steps + int(_PIECE * (1.0 + (_GOLDEN * piece) % 1.0)))
    if method == EXPONENTIAL:  # whose error grows with the number of periods
        run.method = AUTOMATIC
    status = call(solver.proceed, run, solver.t + span)
    run.most_steps = most_steps
    run.method = method
    if status == TOO_MANY_STEPS:
        call(solver.proceed, run, solver.t)  # to learn what is upcoming
    return status


@compiled
def _try_newton(steady: Steady, solver: Solver, h: float, is_late: bool) -> int:
    """A reactant of a high order has a long and curved way to go. That will do if two tries agree on its end."""
    reach = _reach(steady, solver)
    outcome = find_root(steady, solver, h, reach, solver.tolerance)
    if outcome != NOT_YET or not is_late or find_root(steady, solver, _OTHER_STEP * h, reach, math.inf) != FOUND:
        return outcome
    copy(packs(steady.newton.root), packs(steady.settled), solver.species * solver.width)
    agrees = (
        find_root(steady, solver, h, reach, math.inf) == FOUND and distance(steady, steady.settled) <= solver.tolerance
    )
    return FOUND if agrees else NOT_YET


@compiled
def _approach(steady: Steady, run: Run) -> int:
    """Leaves the steady state in Newton's `root`."""
    solver = run.solver
    _begin_course(steady, solver)
    _survey(steady, solver)
    shortest = _shortest_time(steady, solver)
    is_straight = steady.is_first_order and not solver.switches.partials.rows and is_cooperative(steady.balances)
    if is_straight and find_root(steady, solver, _FIRST_SPAN * shortest, math.inf, math.inf) == FOUND:
        return DONE
    _begin_course(steady, solver)
    span = _FIRST_SPAN * min(max(1.0 / slowest_rate(steady.balances), shortest), _LONGEST_FIRST_SPAN * shortest)
    horizon = _HORIZON * span
    outcome = NOT_YET
    was_unstable = False
    piece = 0
    while span < horizon and solver.steps <= run.most_steps:
        _survey(steady, solver)
        if solver.upcoming == math.inf:
            outcome = _try_newton(steady, solver, span, span > _LATE * shortest)
        if outcome == FOUND:
            return DONE
        if outcome == UNSTABLE and not was_unstable:
            span = _shortest_time(steady, solver)
            was_unstable = True
        start = solver.t
        piece += 1
        status = _integrate_piece(run, span, piece)
        if status != DONE and status != TOO_MANY_STEPS:
            return UNSETTLED if status == ROUNDED and _has_piled_up(steady) else status
        if not _record(steady, solver):
            return DIVERGED if run.method < EXPONENTIAL else UNSETTLED
        if status == DONE:
            span *= _LONGER_IF_UNSTABLE if outcome == UNSTABLE else _LONGER
        elif _is_getting_nowhere(steady):
            break
        else:
            span = max(_LONGER * (solver.t - start), shortest)
    return UNSETTLED


@compiled
def _settle_first(steady: Steady, run: Run) -> int:
    """See `kinsym.symbolic.transforms.settling` for the events."""
    solver = run.solver
    call(solver.proceed, run, -math.inf)
    long_before = solver.upcoming
    status = call(solver.proceed, run, long_before)
    if status != DONE or solver.state[steady.flag, 0] == 0.0 or not solver.rates.partials.rows:
        return status
    solver.holding = 1
    status = call(solver.proceed, run, solver.point[solver.constants_at + solver.species])
    if status == DONE:
        status = _approach(steady, run)
    if status != DONE:
        return status
    solver.holding = solver.roundings = 0
    call(solver.rewind, run)
    status = call(solver.proceed, run, long_before)
    copy(packs(steady.newton.root), packs(solver.state), solver.species * solver.width)
    solver.state[steady.flag, 0] = 0.0
    for i in range(solver.species):
        solver.peaks[i] = abs(solver.state[i, 0])
    return status


@compiled
def _signals_at(solver: Solver, t: float) -> Vector:
    set_state(solver, t, packs(solver.state))
    compute(solver, solver.signals, solver.point)
    return solver.signals.values


@compiled
def _endless_signal(steady: Steady, solver: Solver) -> int:
    """One that has no limit as time goes on, or -1."""
    for k in range(steady.timed_count):
        row = steady.timed[k]
        now = _signals_at(solver, solver.t + 1.0)[row]
        late = _signals_at(solver, _GOLDEN * math.sqrt(FOREVER))[row]
        limit = _signals_at(solver, FOREVER)[row]
        if not abs(limit - late) <= solver.tolerance * (abs(now) + abs(late)):
            return row
    return -1


@compiled
def _settle_last(steady: Steady, run: Run) -> int:
    solver = run.solver
    while solver.upcoming < math.inf:
        status = call(solver.proceed, run, solver.upcoming)
        if status != DONE:
            return status
    if steady.balances.count:
        status = _approach(steady, run)
        if status != DONE:
            return status
        copy(packs(steady.newton.root), packs(solver.state), solver.species * solver.width)
    for k in range(solver.filled, run.count):
        copy(packs(solver.state), packs(run.out[k]), solver.species * solver.width)
    solver.filled = run.count
    steady.endless = _endless_signal(steady, solver)
    return DONE if steady.endless < 0 else UNSETTLED


def settle(steady: Steady, run: Run) -> int:
    solver = run.solver
    steady.endless = -1
    status = _settle_first(steady, run) if solver.settles_first else DONE
    finite = run.count
    while finite and run.times[finite - 1] == math.inf:
        finite -= 1
    if status == DONE:
        status = call(solver.proceed, run, run.times[finite - 1] if finite else -math.inf)
    return _settle_last(steady, run) if status == DONE and finite < run.count else status
