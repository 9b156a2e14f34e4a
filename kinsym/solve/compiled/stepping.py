"""The step loop: it chooses the integrator, reads outputs off each step's polynomial, and stops at switches.

Stiffness is judged from two rates. The *decay* is the largest of -J_ii, a cheap stand-in for the Jacobian's spectral
radius. The *pace* is |f| / |y|, at which the solution really changes. A problem is stiff where the decay is far above
the pace. The explicit method may hand over to the implicit one after any step; the way back is open only at a restart.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import Packs, call, compiled, from_index, packs
from kinsym.solve.compiled.blocks import copy, diagonal_element, interpolate, squared_norm, tell_witness
from kinsym.solve.compiled.events import NO_SWITCHING, first_switching, rounding_of, throw_switches
from kinsym.solve.structs import (
    AUTOMATIC,
    BELOW_ZERO,
    CHATTERING,
    DIVERGED,
    DONE,
    INTERRUPTED,
    NEEDS_EXPLICIT,
    NEEDS_STIFF,
    ROUNDED,
    STEPPED,
    TOO_MANY_STEPS,
    Run,
    Solver,
)

# The explicit method hands over once this many steps in a row were held back by stability, with many still to go.
_HELD_STEPS = 3
_STEPS_WORTH_SAVING = 12.0
_STABILITY_LIMIT = 3.0  # of h times the decay: about half of the explicit method's interval of stability
_FAST_DECAY = 20.0  # times the pace. Such a decay spoils the error estimate, and holds the step back already at:
_FAST_DECAY_LIMIT = 0.05
_STALLED_STEPS = 10  # explicit steps too short to change t, after which the implicit method is tried

# A run starts with the implicit method if its decay passes both of these: explicit steps would be many, and idle.
_STIFF_OVER_SPAN = 1e4
_STIFF_OVER_PACE = 1e3

_FIRST_STEP = 0.2  # of the shortest time scale that the method must follow
_LEAST_FIRST_STEP = 1e-6  # of that: an output just after the start may shorten the step, but not to nothing
_STRETCH = 1.05  # a step may grow by this to reach the end, and leave no sliver
_EARLY = 1e-2  # of a step: its error was weighed against values that a switch so early rules out
_NO_TIME = 1e-9  # of what is left: switchings this close together count as chatter
_WAVERING_STEPS = 200  # at least, where time and a state together may throw a switch and throw it back
_FIRST_AMONG_TRACES = 1e-2  # of the fastest time scale
_OPENING_STEPS = 3  # each damps what the first left of the fastest decays
_BELOW_ZERO = 1e-3  # of the tolerance times a species' peak: a negative value beyond it is more than the floor allows
_FAR_BELOW = 1e4  # times that: no step's error is so large
_WORK_BETWEEN_SIGNALS = 20_000  # steps times packs: some milliseconds
_MOST_SWITCHINGS = 1_000  # in a row, with next to no time between them
_MOST_STEPS_ON_THE_SPOT = 5_000  # each too short to change t


@compiled
def _fastest_decay(solver: Solver) -> float:
    """The largest diagonal element of the Jacobian, where the rates were last evaluated."""
    fastest = 0.0
    for i in range(solver.species):
        fastest = max(fastest, -diagonal_element(solver, i))
    return fastest


@compiled
def _is_held_back(solver: Solver) -> bool:
    """Whether the explicit step just taken was limited by stability, or by a decay far faster than any real change."""
    decay = _fastest_decay(solver)
    pace = math.sqrt(squared_norm(solver, packs(solver.next_slope)))
    limit = _FAST_DECAY_LIMIT if decay > _FAST_DECAY * pace else _STABILITY_LIMIT
    return decay * solver.taken > limit


@compiled
def _begin_among_traces(solver: Solver, horizon: float) -> None:
    """Traces that leave zero have no control of their error yet, so their first step is short.

    The implicit method need not resolve their fastest decay for that. It is enough that what the step makes is swamped
    by what follows. So the step is a share of the *horizon*, the time for which the supply lasts and nothing grows,
    and the share is the tolerance.
    """
    solver.cautious = solver.h
    for k in range(solver.vigilance.amplified_count):
        i = solver.vigilance.amplified[k]
        if solver.state[i, 0] == 0.0:
            solver.cautious = min(solver.cautious, _FIRST_AMONG_TRACES / abs(diagonal_element(solver, i)))
    for i in range(solver.species):
        if solver.state[i, 0] != 0.0:
            horizon = min(horizon, abs(solver.state[i, 0] / solver.slope[i, 0]))
    bold = min(solver.h, horizon * min(solver.tolerance, _FIRST_AMONG_TRACES))
    is_bold = bold > solver.cautious and solver.is_stiff and solver.vigilance.steady_supply and not solver.witness
    solver.h = bold if is_bold else solver.cautious
    solver.horizon = horizon
    solver.opening = _OPENING_STEPS if is_bold else 0


@compiled
def _restart(run: Run, stop: float) -> None:
    solver = run.solver
    call(solver.derivative, solver, solver.t, packs(solver.state), packs(solver.slope))
    solver.dense_terms = 0
    if solver.resuming:
        solver.resuming = 0
        return
    size = speed = 0.0
    for i in range(solver.species):
        size += solver.is_amount[i] * abs(solver.state[i, 0])
        speed += solver.is_amount[i] * abs(solver.slope[i, 0])
    span = stop - solver.t
    pace = speed / size if size > 0.0 else 0.0
    decay = _fastest_decay(solver)
    if run.method == AUTOMATIC:
        solver.is_stiff = int(decay * span > _STIFF_OVER_SPAN and decay > _STIFF_OVER_PACE * pace)
    solver.h = _FIRST_STEP / max(1.0 / span, pace, 0.0 if solver.is_stiff else decay)
    if solver.filled < solver.due and run.times[solver.filled] > solver.t:
        span = run.times[solver.filled] - solver.t
        solver.h = min(solver.h, max(span, _LEAST_FIRST_STEP * solver.h))
    _begin_among_traces(solver, span)
    solver.taken = 0.0


@compiled
def _is_interrupted(solver: Solver) -> bool:
    handlers = solver.handlers
    handlers.work += solver.species * solver.width
    if handlers.work < _WORK_BETWEEN_SIGNALS or not handlers.ensure:
        return False
    handlers.work = 0
    held = call(handlers.ensure)
    raised = call(handlers.check) & 0xFFFFFFFF  # a C int
    if raised:
        call(handlers.fetch, handlers.raised, from_index(handlers.raised, 1), from_index(handlers.raised, 2))
    call(handlers.release, held)
    return raised != 0


@compiled
def _slope_at_zero(solver: Solver, t: float, state: Packs, i: int) -> float:
    copy(state, packs(solver.trial), solver.species * solver.width)
    solver.trial[i, 0] = 0.0
    call(solver.derivative, solver, t, packs(solver.trial), packs(solver.error))
    return solver.error[i, 0]


@compiled
def _fell_below_zero(solver: Solver) -> bool:
    """Whether the step took a species clearly below zero, although its equation cannot."""
    for i in range(solver.species):
        margin = -solver.tolerance * (_BELOW_ZERO * solver.peaks[i] + solver.floor * solver.scale)
        # A stiff species' slope is mostly its error, so a far fall counts whatever that says.
        is_falling = solver.next_slope[i, 0] < 0.0 and margin <= solver.state[i, 0]
        is_far = solver.next[i, 0] < _FAR_BELOW * margin <= solver.state[i, 0]
        if solver.next[i, 0] < margin and (is_falling or is_far or (solver.deep and margin <= solver.state[i, 0])):
            before = _slope_at_zero(solver, solver.t, packs(solver.state), i)
            if before >= 0.0 and _slope_at_zero(solver, solver.t + solver.taken, packs(solver.next), i) >= 0.0:
                return True
    return False


@compiled
def _finish_step(run: Run, end: float) -> None:
    solver = run.solver
    size = solver.species * solver.width
    tell_witness(solver, STEPPED, end)
    while solver.filled < solver.due and run.times[solver.filled] <= end:
        if solver.watching and run.times[solver.filled] >= end - rounding_of(run, end):
            break  # a condition may yet turn at this very moment
        time = run.times[solver.filled]
        out = packs(run.out[solver.filled])
        if time == end or solver.dense_terms == 0:
            copy(packs(solver.next), out, size)
        else:
            interpolate(solver, (time - solver.t) / solver.taken, out)
        solver.filled += 1
    copy(packs(solver.next), packs(solver.state), size)
    copy(packs(solver.next_slope), packs(solver.slope), size)
    for i in range(solver.species):
        solver.peaks[i] = max(solver.peaks[i], abs(solver.state[i, 0]))
    solver.t = end
    solver.steps += 1
    solver.stiff_steps += solver.is_stiff


def integrate(run: Run, stop: float) -> int:
    solver = run.solver
    vigilance = solver.vigilance
    switched = solver.switches.partials.rows > 0
    longest = max(stop - solver.t, solver.span) / _WAVERING_STEPS if solver.wavering else math.inf
    held = switchings = on_the_spot = 0
    for switch in range(solver.switches.partials.rows):
        solver.paces[switch] = 0.0
    _restart(run, stop)
    while solver.t < stop:
        if _is_interrupted(solver):
            return INTERRUPTED
        status = call(vigilance.prepare, solver, stop) if vigilance.prepare else DONE
        if status != DONE:
            return status
        left = stop - solver.t
        proposed = min(solver.h, longest)
        solver.h = left if _STRETCH * proposed >= left else proposed
        next_output = run.times[solver.filled] if solver.filled < solver.due else stop
        solver.wants_dense = -math.inf if switched or solver.witness else next_output
        take_step = solver.stiff if solver.is_stiff else solver.explicit
        if take_step == 0:
            return NEEDS_STIFF if solver.is_stiff else NEEDS_EXPLICIT
        status = call(take_step, solver)
        if run.method == AUTOMATIC and not solver.is_stiff:
            held = held + 1 if _is_held_back(solver) else 0
            if status != DONE or on_the_spot > _STALLED_STEPS:
                solver.is_stiff = 1
                solver.dense_terms = 0
                on_the_spot = 0
                continue
        on_the_spot = on_the_spot + 1 if solver.t + solver.taken == solver.t else 0
        if status != DONE or on_the_spot > _MOST_STEPS_ON_THE_SPOT:
            return ROUNDED if status == ROUNDED else DIVERGED
        if vigilance.review and call(vigilance.review, solver, stop):
            solver.dense_terms = 0
            solver.rejections += 1
            if solver.rejections > run.most_steps:
                return TOO_MANY_STEPS
            continue
        if _fell_below_zero(solver):
            if not solver.deep:
                return BELOW_ZERO
            # Where a saturating substrate runs out, its curve also goes on smoothly below zero, and fools any estimate.
            solver.h = 0.5 * solver.taken
            solver.dense_terms = 0
            solver.rejections += 1
            if solver.t + solver.h == solver.t or solver.rejections > run.most_steps:
                return ROUNDED
            continue
        part = first_switching(solver) if switched else NO_SWITCHING
        if part < _EARLY and part * solver.taken > _NO_TIME * left:
            solver.h = 2.0 * part * solver.taken
            solver.dense_terms = 0
            continue
        if part < 1.0:
            end = solver.t + part * solver.taken
        elif solver.taken == left:
            end = stop
        else:
            end = solver.t + solver.taken
        _finish_step(run, end)
        if part <= 1.0 and solver.watching:
            solver.stopped = 1
            return DONE
        if held >= _HELD_STEPS and max(left, solver.span) > _STEPS_WORTH_SAVING * solver.taken:
            solver.is_stiff = 1
            solver.dense_terms = 0
            held = 0
        if part <= 1.0:
            switchings = switchings + 1 if part * solver.taken < _NO_TIME * left else 0
            throw_switches(solver)
            _restart(run, stop)
        if switchings > _MOST_SWITCHINGS:
            return CHATTERING
        if solver.steps > run.most_steps:
            return TOO_MANY_STEPS
    return DONE
