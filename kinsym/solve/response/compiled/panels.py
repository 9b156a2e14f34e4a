"""A time course as piecewise Chebyshev series, with time counted from the start of the reaction.

The integrator's steps are panels as they stand: they carry its error control, and end at every jump. Where the moment
of a jump depends on the parameters, the derivative of the course holds a delta function, which is listed.

A first-order scheme is sampled by the matrix exponential, on panels that double in length as long as their last
coefficients are at rounding. Its accumulated course starts at the sum over n of exp(K n T) (c(0) - p), and each
doubling of the number of terms takes one exponential.
"""

from __future__ import annotations

from kinsym.native.dialect import Packs, call, compiled, flat, from_index, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import add_multiple, clear, copy, interpolate
from kinsym.solve.response.structs import (
    ACCUMULATED,
    MOST_PANELS,
    ONCE,
    SINGLE,
    TOO_MANY_PANELS,
    Convolution,
    Panels,
)
from kinsym.solve.structs import DONE, OPERATOR_FAILED, OPERATOR_NEEDS, SHIFTED, STARTED

_RESOLVED = 1e-13  # of a species' size on a panel: its last two coefficients
_DEPTH = 1e-9  # of its peak: below this, the error is absolute
_NOISE = 1e-15  # of the largest species, where signs are mixed and so terms may cancel
_LIFETIMES = 40.0  # after these, and three more for each species of a chain, nothing is left of a mode


@compiled
def _transform(convolution: Convolution, panels: Panels, start: float, end: float) -> None:
    """The samples, into the next panel if there is room. It is not yet counted."""
    quadrature = convolution.quadrature
    width = convolution.solver.width
    size = convolution.solver.species * width
    if panels.count < panels.room:
        panels.starts[panels.count] = start
        panels.ends[panels.count] = end
        coefficients = packs(panels.coefficients[panels.count])
        clear(coefficients, quadrature.terms * size)
        for j in range(quadrature.terms):
            for q in range(quadrature.terms):
                sample = packs(quadrature.samples[q])
                add_multiple(quadrature.transform[j, q], sample, from_index(coefficients, j * size), size)
        for i in range(convolution.solver.species):
            for j in range(quadrature.terms if convolution.is_rate[i] else 0):
                slope = from_index(coefficients, j * size + i * width)
                clear(slope, width)
                for q in range(quadrature.terms):
                    sample = from_index(packs(quadrature.samples[q]), i * width)
                    add_multiple(quadrature.slope_transform[j, q] / (end - start), sample, slope, width)


@compiled
def _list_jump(convolution: Convolution, panels: Panels, time: float, sign: float) -> None:
    solver = convolution.solver
    lanes = solver.width * LANES
    moves = False
    for lane in range(1, lanes):
        moves |= solver.shift[lane] != 0.0
    if moves and panels.jumps < panels.jump_room:
        panels.jump_times[panels.jumps] = time
        for i in range(solver.species):
            level = solver.slope[i, 0] if convolution.is_rate[i] else solver.state[i, 0]
            for lane in range(lanes):
                moved = solver.shift[lane] if lane and not convolution.is_value[i] else 0.0
                panels.jump_blocks[panels.jumps, i * lanes + lane] = sign * level * moved
    panels.jumps += moves


def witness(convolution: Convolution, what: int, number: float) -> int:
    solver = convolution.solver
    quadrature = convolution.quadrature
    panels = quadrature.panels[SINGLE]
    begin = solver.point[solver.constants_at + solver.species]
    if what == STARTED:
        panels.count = panels.jumps = 0
    elif what == SHIFTED:
        _list_jump(convolution, panels, solver.t - begin, number)
    elif number > solver.t:
        for q in range(quadrature.terms):
            x = quadrature.points[q] * (number - solver.t) / solver.taken
            interpolate(solver, x, packs(quadrature.samples[q]))
        _transform(convolution, panels, solver.t - begin, number - begin)
        panels.count += 1
    return DONE


@compiled
def _hold(convolution: Convolution, source: Packs, target: Packs) -> None:
    """Copy the species that no reaction changes."""
    width = convolution.solver.width
    for i in range(convolution.solver.species):
        if convolution.scheme.unchanging[i]:
            copy(from_index(source, i * width), from_index(target, i * width), width)


@compiled
def _propagate(convolution: Convolution, start: Packs, h: float, samples: int) -> int:
    """The solver's state becomes exp(K h) start. An unchanging species may be a catalyst, and so keeps its amount."""
    solver = convolution.solver
    quadrature = convolution.quadrature
    size = solver.species * solver.width
    copy(start, packs(solver.state), size)
    _hold(convolution, packs(convolution.scheme.start), packs(solver.state))
    for q in range(samples):
        quadrature.sampler.times[q] = h * quadrature.points[q]
    solver.t = 0.0
    solver.filled = 0
    solver.due = samples
    status = call(solver.propagate, quadrature.sampler, h)
    for q in range(samples):
        copy(packs(quadrature.sampler.out[q]), packs(quadrature.samples[q]), size)
        _hold(convolution, start, packs(quadrature.samples[q]))
    return status


@compiled
def _is_resolved(convolution: Convolution, panels: Panels) -> bool:
    quadrature = convolution.quadrature
    lanes = convolution.solver.width * LANES
    cells = convolution.solver.species * lanes
    series = panels.coefficients[panels.count]
    last = (quadrature.terms - 1) * cells
    largest = lowest = 0.0
    for e in range(0, cells, lanes):
        largest = max(largest, abs(series[e]))
        lowest = min(lowest, series[e])
    for lane in range(lanes):
        widest = largest
        for e in range(lane, cells, lanes):
            widest = max(widest, abs(series[e]) + abs(series[cells + e]))
        # Derivatives have mixed signs too. Without them, only the far end of a long chain needs a floor.
        floor = widest * (_RESOLVED if lane else _NOISE if lowest < 0.0 else _NOISE * _DEPTH)
        for e in range(lane, cells, lanes):
            size = abs(series[e]) + abs(series[cells + e]) + _DEPTH * flat(quadrature.peaks)[e]
            if abs(series[last + e]) + abs(series[last - cells + e]) > _RESOLVED * size + floor:
                return False
    return True


@compiled
def _follow(convolution: Convolution, panels: Panels, span: float) -> int:
    """From the first block of `kept`."""
    solver = convolution.solver
    quadrature = convolution.quadrature
    scheme = convolution.scheme
    size = solver.species * solver.width
    state = packs(quadrature.kept[0])
    shortest = span  # so short that the series resolves any course
    for i in range(scheme.size):
        for j in range(scheme.size):
            if scheme.order[j] < solver.species:
                shortest = min(shortest, 0.5 / abs(scheme.matrix[i, j]))
    clear(packs(quadrature.peaks), size)
    panels.count = 0
    t = 0.0
    h = shortest
    while t < span:
        if panels.count == panels.room:
            convolution.trouble = TOO_MANY_PANELS
            panels.count += 1
            return OPERATOR_NEEDS if panels.room < MOST_PANELS else OPERATOR_FAILED
        end = min(t + h, span)
        status = _propagate(convolution, state, end - t, quadrature.terms)
        if status != DONE:
            return status
        _transform(convolution, panels, t, end)
        if h > max(shortest, _DEPTH * t) and not _is_resolved(convolution, panels):
            h *= 0.5
            continue
        for e in range(size * LANES):
            flat(quadrature.peaks)[e] = max(flat(quadrature.peaks)[e], abs(panels.coefficients[panels.count, e]))
        _hold(convolution, state, packs(solver.state))
        copy(packs(solver.state), state, size)
        panels.count += 1
        t = end
        h *= 2.0
    return DONE


@compiled
def _accumulate(convolution: Convolution) -> int:
    """The accumulated course's start, into the first block of `kept`; and p."""
    solver = convolution.solver
    scheme = convolution.scheme
    size = solver.species * solver.width
    total = packs(convolution.quadrature.kept[0])
    period = convolution.shape[2]
    horizon = period[0]
    lasts = False
    for i in range(scheme.size):
        lasts |= scheme.eigenvalues[2 * i] == 0.0
        if scheme.eigenvalues[2 * i] < 0.0:
            horizon = max(horizon, -(_LIFETIMES + 3.0 * scheme.size) / scheme.eigenvalues[2 * i])
    status = _propagate(convolution, packs(scheme.start), horizon, 0)
    clear(packs(convolution.lasting), size)
    add_multiple(1.0 if lasts else 0.0, packs(solver.state), packs(convolution.lasting), size)
    copy(packs(scheme.start), total, size)
    add_multiple(-1.0, packs(convolution.lasting), total, size)
    pulses = 1.0
    while status == DONE and pulses * period[0] < horizon:
        status = _propagate(convolution, total, pulses * period[0], 0)
        call(solver.derivative, solver, 0.0, packs(solver.state), packs(solver.slope))
        _hold(convolution, total, packs(solver.state))
        add_multiple(1.0, packs(solver.state), total, size)
        for i in range(solver.species):
            for lane in range(1, solver.width * LANES):
                convolution.quadrature.kept[0, i * solver.width * LANES + lane] += (
                    pulses * period[lane] * solver.slope[i, 0]
                )
        pulses *= 2.0
    return status


def sample(convolution: Convolution, span: float, accumulated_span: float) -> int:
    quadrature = convolution.quadrature
    size = convolution.solver.species * convolution.solver.width
    for course in range(1 if convolution.repetition == ONCE else 2):
        copy(packs(convolution.scheme.start), packs(quadrature.kept[0]), size)
        status = _accumulate(convolution) if course == ACCUMULATED else DONE
        if status == DONE:
            status = _follow(convolution, quadrature.panels[course], accumulated_span if course else span)
        if status != DONE:
            return status
    return DONE
