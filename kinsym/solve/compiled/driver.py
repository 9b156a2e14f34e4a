"""One run from its inputs to its outputs: the constants, the start, the doses, and the signals.

The start of the reaction and the doses are events at known times. Between two of them the state is advanced by the
run's method. At each, the state jumps by the dose, and its sensitivities as `events` explains.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import Packs, call, compiled, from_index, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import (
    add_multiple,
    clear,
    compute,
    copy,
    evaluate,
    evaluate_pools,
    has_states,
    is_finite,
    multiply,
    set_state,
    tell_witness,
)
from kinsym.solve.compiled.events import follow_shift, rounding_of, set_switches
from kinsym.solve.structs import (
    AUTOMATIC,
    BELOW_ZERO,
    CLOSED_FORM,
    DIVERGED,
    DONE,
    EXPONENTIAL,
    FOREVER,
    NEEDS_CODE,
    NEEDS_LIMITS,
    NEEDS_STEADY,
    NEEDS_STEPPING,
    NEEDS_STIFF,
    STARTED,
    STIFF,
    UNDEFINED,
    Kernel,
    Run,
    Solver,
)

_TRACE = 1e-11  # of a reactant's own initial concentration, or else of the scale
_SCALE_WITHOUT_AMOUNTS = 1e-9  # stands in for the scale, in a trace, where everything comes from sources
_LEAST_SCALE = 1e-15  # of the largest amount: anything less is lost in its rounding
_RETRY_DEPTH = 1e-25  # lowers the absolute tolerances so far that even traces have relative errors


def derivative(solver: Solver, t: float, state: Packs, out: Packs) -> int:
    set_state(solver, t, state)
    if solver.pools.partials.rows:
        evaluate_pools(solver)
    evaluate(solver, solver.rates, packs(solver.flows))
    multiply(solver.stoichiometry, packs(solver.flows), out, solver)
    solver.evaluations += 1
    return DONE


@compiled
def set_constants(run: Run) -> int:
    solver = run.solver
    kernel = run.solver.constants
    partials = kernel.partials
    compute(solver, kernel, run.inputs)
    status = DONE
    solver.values_only = 1
    clear(packs(solver.arguments[solver.constants_at]), partials.rows * solver.width)
    for row in range(partials.rows):
        slot = solver.constants_at + row
        solver.point[slot] = solver.arguments[slot, 0] = kernel.values[row]
        for e in range(partials.starts[row], partials.starts[row + 1]):
            lane = run.lanes[partials.columns[e]]
            if lane:
                solver.values_only = 0
                solver.arguments[slot, lane] += partials.weights[e] * run.seeds[lane]
        # A derived quantity may be infinite, and so may a coefficient such as 1/K; the rates will tell.
        if slot < solver.derived_at and status == DONE and not math.isfinite(kernel.values[row]):
            solver.culprit = row
            status = UNDEFINED
    copy(packs(solver.arguments[solver.derived_at]), packs(run.derived), solver.derived_count * solver.width)
    return status


@compiled
def set_scale(solver: Solver, smallest: float) -> None:
    """From the smallest amount that has been put in, `Solver.largest`, and the peaks."""
    scale = max(smallest, _LEAST_SCALE * solver.largest) if solver.largest > 0.0 else 0.0
    solver.scale = scale * solver.depth
    for k in range(solver.trace_count):
        i = solver.traced[k]
        solver.traces[i] = _TRACE * (max(solver.peaks[i], scale) if scale > 0.0 else _SCALE_WITHOUT_AMOUNTS)
        solver.point[solver.traces_at + k] = solver.traces[i]


@compiled
def _set_start(solver: Solver) -> None:
    n = solver.species
    initial = from_index(solver.point, solver.constants_at)
    copy(packs(solver.arguments[solver.constants_at]), packs(solver.state), n * solver.width)
    smallest = math.inf
    solver.largest = 0.0
    for k in range(n + solver.dose_count):
        amount = abs(initial[k] * solver.is_amount[k] if k < n else initial[n + 2 + 2 * (k - n)])
        if amount > 0.0:
            smallest = min(smallest, amount)
            solver.largest = max(solver.largest, amount)
    for i in range(n):
        solver.peaks[i] = abs(initial[i])
        solver.floors[i] = solver.ceilings[i] = solver.traces[i] = math.inf
    set_scale(solver, smallest)
    solver.steps = solver.rejections = solver.evaluations = solver.factorisations = solver.stiff_steps = 0
    solver.roundings = solver.holding = solver.handled[0] = 0
    for switch in range(solver.switches.partials.rows):
        solver.point[solver.switches_at + switch] = 0.0
    tell_witness(solver, STARTED, 0.0)


@compiled
def _event_slot(solver: Solver, event: int) -> int:
    """Of the event's time. Event 0 is the start of the reaction, and the others are the doses."""
    return solver.constants_at + solver.species + max(0, 2 * event - 1)


@compiled
def _next_event(solver: Solver) -> int:
    found = -1
    earliest = math.inf
    for event in range(1 if solver.holding else solver.dose_count + 1):
        time = solver.point[_event_slot(solver, event)]
        if not solver.handled[event] and time < earliest:
            found = event
            earliest = time
    return found


@compiled
def _handle(solver: Solver, event: int) -> None:
    slot = _event_slot(solver, event)
    width = solver.width
    solver.t = solver.point[slot]
    copy(packs(solver.arguments[slot]), packs(solver.shift), width)
    if solver.handled[0]:
        follow_shift(solver, 1.0)
    if event > 0:
        add_multiple(1.0, packs(solver.arguments[slot + 1]), packs(solver.state[solver.dose_species[event - 1]]), width)
    solver.handled[event] = 1
    set_switches(solver)
    if solver.handled[0]:
        follow_shift(solver, -1.0)


@compiled
def _follow_closed_form(run: Run, stop: float) -> None:
    solver = run.solver
    set_state(solver, 0.0, packs(solver.state))
    for k in range(solver.filled, solver.due + 1):  # one more, for the state at `stop`
        solver.point[0] = (run.times[k] if k < solver.due else stop) - solver.t
        evaluate(solver, solver.exact, packs(run.out[k] if k < solver.due else solver.state[0]))
    solver.t = stop
    solver.filled = solver.due


@compiled
def advance(run: Run, stop: float) -> int:
    solver = run.solver
    reacting = solver.handled[0] and solver.rates.partials.rows > 0
    while solver.filled < solver.due and (not reacting or run.times[solver.filled] <= solver.t):
        copy(packs(solver.state), packs(run.out[solver.filled]), solver.species * solver.width)
        solver.filled += 1
    if not reacting or stop <= solver.t:
        return DONE
    if run.method == CLOSED_FORM:
        _follow_closed_form(run, stop)
        return DONE
    if run.method == EXPONENTIAL:
        return call(solver.propagate, run, stop)
    return call(solver.integrate, run, stop) if solver.integrate else NEEDS_STEPPING


@compiled
def fill_signals(run: Run) -> None:
    solver = run.solver
    signals = solver.signals.partials.rows
    for k in range(run.count if signals else 0):
        set_state(solver, min(run.times[k], FOREVER), packs(run.out[k]))
        evaluate(solver, solver.signals, packs(from_index(run.out[k], solver.species * solver.width * LANES)))
        for row in range(signals):
            run.rounding[k, row] = solver.signals.values[signals + row]


@compiled
def _finish(run: Run) -> int:
    solver = run.solver
    fill_signals(run)
    if not has_states(run):
        return DIVERGED
    return call(solver.check_equilibria, run) if solver.check_equilibria else DONE


def rewind(run: Run) -> int:
    solver = run.solver
    for event in range(solver.dose_count + 1):
        solver.handled[event] = 0
    solver.filled = solver.due = 0
    solver.t = -math.inf
    return DONE


def proceed(run: Run, end: float) -> int:
    solver = run.solver
    outputs = 0 if solver.holding else run.count
    while True:
        event = _next_event(solver)
        moment = solver.point[_event_slot(solver, event)] if event >= 0 else math.inf
        reached = moment - rounding_of(run, moment)
        happens = event >= 0 and reached <= end
        solver.due = solver.filled
        while solver.due < outputs and (run.times[solver.due] < reached if happens else run.times[solver.due] <= end):
            solver.due += 1
        status = advance(run, min(moment, end))
        if status != DONE:
            return status
        if not happens:
            solver.t = max(solver.t, end)
            solver.upcoming = moment
            return DONE
        _handle(solver, event)


@compiled
def _attempt(run: Run, depth: float) -> int:
    """`depth` scales the concentrations below which errors are absolute."""
    solver = run.solver
    if set_constants(run) != DONE:
        return UNDEFINED
    solver.depth = depth
    _set_start(solver)
    solver.is_stiff = int(run.method == STIFF)
    solver.tolerance = run.tolerance
    solver.floor = run.floor * depth
    solver.emphasis = run.tolerance / run.lane_tolerance if run.lane_tolerance > run.tolerance else 1.0
    solver.deep = int(depth < 1.0)
    status = call(solver.rewind, run)
    if status != DONE:
        return status
    end = run.times[run.count - 1] if run.count else -math.inf
    if end == math.inf or (solver.settles_first and solver.rates.partials.rows):
        status = call(solver.settle, solver.steady, run) if solver.settle else NEEDS_STEADY
    else:
        status = call(solver.proceed, run, end) if run.count else DONE
    return _finish(run) if status == DONE else status


@compiled
def _has_negative(solver: Solver) -> bool:
    lowest = 0.0
    for i in range(solver.species):
        lowest = min(lowest, solver.is_amount[i] * solver.state[i, 0])
    return lowest < 0.0


def attempt(run: Run) -> int:
    method = run.method
    depth = 1.0
    while True:
        status = _attempt(run, depth)
        if status == DIVERGED and run.method <= EXPONENTIAL:  # the integrator finds where, or a way through
            run.method = AUTOMATIC
        # A trace that an error within the tolerance took below zero can run away from there, as in 2 A -> B.
        elif depth == 1.0 and (status == BELOW_ZERO or (status == DIVERGED and _has_negative(run.solver))):
            depth = _RETRY_DEPTH
        else:
            run.method = method
            return status


@compiled
def _lacks_a_limit(run: Run, status: int) -> bool:
    """Whether some constant is not finite, and the run is the worse for it."""
    solver = run.solver
    if not solver.constants.singular or is_finite(solver.constants):
        return False
    lacking = status != DONE
    for row in range(solver.derived_count):
        lacking |= math.isnan(run.derived[row, 0])
    for k in range(run.count):
        for row in range(solver.signals.partials.rows):
            lacking |= math.isnan(run.out[k, (solver.species + row) * solver.width * LANES])
    return lacking


@compiled
def _is_due(kernel: Kernel) -> bool:
    return kernel.due > 0 and kernel.tape.calls >= kernel.due


def solve(run: Run) -> int:
    solver = run.solver
    if _is_due(solver.rates) or _is_due(solver.pools) or _is_due(solver.exact) or _is_due(solver.signals):
        return NEEDS_CODE
    if run.operator:
        return call(run.operator, run.operand)
    solver.wants_limits = 0
    status = call(solver.attempt, run)
    if DONE < status <= NEEDS_STIFF:
        return status
    if solver.wants_limits:
        return NEEDS_LIMITS
    if not _lacks_a_limit(run, status):
        return status
    if not run.has_spare:
        return NEEDS_LIMITS
    limited = call(solver.surround, run, status)
    if DONE < limited <= NEEDS_STIFF or (limited == DONE and has_states(run)):
        return limited
    return call(solver.attempt, run)
