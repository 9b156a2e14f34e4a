"""A run as the instrument sees it: solve the mechanism once, then convolve it for any wavelength.

With a period T, let pulse m be the last that is over before the first reading. Then

    y(x) = accumulated(x - m T) + (m + 1) p + the sum over n > m of single(x - n T),

each convolved. What never decays, p, would pile up without end, and so is counted from the pulse at time zero.
A backsweep adds accumulated(x + T) + accumulated(T/2 - x) to a single pulse, and these are not convolved.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, from_index, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import add_multiple, clear, copy, evaluate, has_states, is_finite, set_state
from kinsym.solve.response.structs import (
    ACCUMULATED,
    BACKSWEEP,
    MOST_PULSES,
    NEGATIVE_WIDTH,
    NEVER_DECAYS,
    NO_PERIOD,
    NO_RATE,
    NO_SHAPE,
    ONCE,
    OVERFLOW,
    PAST_BACKSWEEP,
    PERIOD,
    SINGLE,
    TAIL,
    TOO_MANY_PULSES,
    Convolution,
)
from kinsym.solve.structs import DONE, NEEDS_LIMITS, NEEDS_STIFF, OPERATOR_FAILED, OPERATOR_NEEDS, Run

_SPARE = 1.000001
_LEAST_SPAN = 1e-12  # of the centre: enough to outlast its rounding


@compiled
def _fail(convolution: Convolution, trouble: int) -> int:
    convolution.trouble = trouble
    return OPERATOR_FAILED


@compiled
def _attempt(convolution: Convolution, inner: Run) -> int:
    solver = convolution.solver
    inner.tolerance = convolution.run.tolerance
    inner.floor = convolution.run.floor
    inner.most_steps = convolution.run.most_steps
    solver.wants_limits = 0
    status = call(solver.attempt, inner)
    return NEEDS_LIMITS if solver.wants_limits and not DONE < status <= NEEDS_STIFF else status


@compiled
def _set_shape(convolution: Convolution, wavelength: float) -> None:
    solver = convolution.solver
    shape = convolution.shape
    convolution.wavelength = solver.point[0] = wavelength
    evaluate(solver, convolution.kernel, packs(shape))
    add_multiple(1.0, packs(solver.arguments[solver.constants_at + solver.species]), packs(shape), solver.width)
    for lane in range(solver.width * LANES):
        convolution.width_lanes[lane] = shape[1, lane] if lane else 0.0


@compiled
def set_wavelength(convolution: Convolution, wavelength: float) -> None:
    """Of a run that is solved: the solver gets this run's constants back, and `shape` is filled."""
    solver = convolution.solver
    copy(packs(convolution.arguments), packs(solver.arguments), convolution.argument_count * solver.width)
    solver.values_only = 0  # another run may have set it since
    for slot in range(convolution.argument_count):
        solver.point[slot] = convolution.point[slot]
    _set_shape(convolution, wavelength)


@compiled
def _lead(convolution: Convolution) -> float:
    """How long before its centre the response begins."""
    return -convolution.knots[0] if convolution.knot_count else TAIL * convolution.shape[1, 0]


@compiled
def _lag(convolution: Convolution) -> float:
    """How long after its centre it is over."""
    return convolution.knots[convolution.knot_count - 1] if convolution.knot_count else TAIL * convolution.shape[1, 0]


@compiled
def _add(convolution: Convolution, course: int, direction: float, periods: float, blurred: int) -> None:
    """The course at direction * (t - centre) + periods * T."""
    for lane in range(convolution.solver.width * LANES):
        convolution.offset[lane] = periods * convolution.shape[2, lane] - direction * convolution.shape[0, lane]
        convolution.offset_lanes[lane] = convolution.offset[lane] if lane else 0.0
    call(
        convolution.add_modes if convolution.by_modes else convolution.add_panels,
        convolution,
        course,
        direction,
        blurred,
    )


@compiled
def _add_pulses(convolution: Convolution) -> None:
    run = convolution.run
    period = convolution.shape[2, 0]
    pulse = (run.times[0] - convolution.shape[0, 0] - _lag(convolution)) // period
    last = (run.times[convolution.count - 1] - convolution.shape[0, 0] + _lead(convolution)) // period
    size = convolution.solver.species * convolution.solver.width
    _add(convolution, ACCUMULATED, 1.0, -pulse, 1)
    for k in range(convolution.count):
        add_multiple(pulse + 1.0, packs(convolution.lasting), packs(run.out[k]), size)
    for n in range(1, int(last - pulse) + 1):
        _add(convolution, SINGLE, 1.0, -(pulse + n), 1)


@compiled
def _fill(convolution: Convolution, wavelength: float) -> None:
    solver = convolution.solver
    run = convolution.run
    size = solver.species * solver.width
    signals = solver.signals.partials.rows
    set_wavelength(convolution, wavelength)
    for k in range(convolution.count):
        clear(packs(run.out[k]), size)
    for k in range(convolution.count, run.count):
        copy(packs(convolution.settled.out), packs(run.out[k]), size)
        for i in range(solver.species):
            if convolution.is_rate[i]:  # nothing changes in the steady state
                clear(from_index(packs(run.out[k]), i * solver.width), solver.width)
    if convolution.count and convolution.repetition == PERIOD:
        _add_pulses(convolution)
    elif convolution.count:
        _add(convolution, SINGLE, 1.0, 0.0, 1)
        if convolution.add_values:
            call(convolution.add_values, convolution)
        if convolution.repetition == BACKSWEEP:
            _add(convolution, ACCUMULATED, 1.0, 1.0, 0)
            _add(convolution, ACCUMULATED, -1.0, 0.5, 0)
    for k in range(run.count if signals else 0):
        set_state(solver, run.times[k], packs(run.out[k]))
        evaluate(solver, solver.signals, packs(from_index(run.out[k], size * LANES)))
        for row in range(signals):
            run.rounding[k, row] = solver.signals.values[signals + row]


@compiled
def _decays(convolution: Convolution) -> bool:
    """Or else stays as it is."""
    eigenvalues = convolution.scheme.eigenvalues
    for i in range(convolution.scheme.size):
        if eigenvalues[2 * i] > 0.0 or (eigenvalues[2 * i] == 0.0 and eigenvalues[2 * i + 1] != 0.0):
            return False
    return True


@compiled
def _expand(convolution: Convolution, span: float, accumulated: float) -> int:
    """A first-order scheme, as modes or else as panels."""
    solver = convolution.solver
    scheme = convolution.scheme
    initial = packs(solver.arguments[solver.constants_at])
    copy(initial, packs(scheme.start), solver.species * solver.width)
    set_state(solver, 0.0, initial)
    if scheme.entries:
        evaluate(solver, solver.exact, packs(scheme.constants))
        if not is_finite(solver.exact):
            return _fail(convolution, NO_RATE)
    convolution.by_modes = call(convolution.decompose, convolution, span)
    if convolution.repetition != ONCE and not _decays(convolution):
        return _fail(convolution, NEVER_DECAYS)
    if convolution.by_modes:
        return DONE
    return call(convolution.sample, convolution, span, accumulated) if convolution.sample else OPERATOR_NEEDS


@compiled
def _integrate(convolution: Convolution, span: float) -> int:
    solver = convolution.solver
    panels = convolution.quadrature.panels[SINGLE]
    convolution.inner.times[0] = solver.point[solver.constants_at + solver.species] + span
    solver.witness = convolution.witness
    solver.witnessing = convolution.run.operand
    status = _attempt(convolution, convolution.inner)
    solver.witness = 0
    return (
        OPERATOR_NEEDS if status == DONE and (panels.count > panels.room or panels.jumps > panels.jump_room) else status
    )


@compiled
def _prepare(convolution: Convolution) -> int:
    """The time courses, for as long as any wavelength needs them."""
    times = convolution.run.times
    shape = convolution.shape
    span = accumulated = 0.0
    for w in range(convolution.wavelength_count):
        _set_shape(convolution, convolution.wavelengths[w])
        first = times[0] - shape[0, 0]
        last = times[convolution.count - 1] - shape[0, 0]
        period = shape[2, 0]
        if not math.isfinite(first + shape[1, 0]):
            return _fail(convolution, NO_SHAPE)
        if shape[1, 0] < 0.0:
            return _fail(convolution, NEGATIVE_WIDTH)
        if convolution.repetition != ONCE and not 0.0 < period < math.inf:
            return _fail(convolution, NO_PERIOD)
        if convolution.repetition == BACKSWEEP and (last > 0.5 * period or first < -period):
            return _fail(convolution, PAST_BACKSWEEP)
        if convolution.repetition == PERIOD:
            span = accumulated = max(span, last - first + period + _lead(convolution) + _lag(convolution))
            if span > MOST_PULSES * period:
                return _fail(convolution, TOO_MANY_PULSES)
        else:
            span = max(span, (last if convolution.knot_count else max(last, 0.0)) + _lead(convolution))
            accumulated = max(accumulated, max(last + period, 0.5 * period - first))
    # A little more, so that the last reading lies within the course. Readings before the start need none of it.
    span = _SPARE * span if span > 0.0 else _LEAST_SPAN * max(abs(shape[0, 0]), 1.0)
    if convolution.first_order:
        return _expand(convolution, span, _SPARE * accumulated)
    return _integrate(convolution, span)


def solve(convolution: Convolution) -> int:
    solver = convolution.solver
    convolution.inner.times[0] = 0.0  # for the constants alone
    status = _attempt(
        convolution, convolution.settled if convolution.count < convolution.run.count else convolution.inner
    )
    if status == DONE and convolution.count:
        status = _prepare(convolution)
    if status != DONE:
        return status
    copy(packs(solver.arguments), packs(convolution.arguments), convolution.argument_count * solver.width)
    for slot in range(convolution.argument_count):
        convolution.point[slot] = solver.point[slot]
    call(convolution.at_wavelength, convolution, convolution.wavelengths[convolution.wavelength_count // 2])
    if solver.wants_limits:
        return NEEDS_LIMITS
    return DONE if has_states(convolution.run) else _fail(convolution, OVERFLOW)


def at_wavelength(convolution: Convolution, wavelength: float) -> int:
    _fill(convolution, wavelength)
    return DONE


def refill(convolution: Convolution) -> int:
    return call(convolution.at_wavelength, convolution, convolution.wavelength)
