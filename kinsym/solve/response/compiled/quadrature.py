"""Panels through a response. For each reading and panel, every Chebyshev polynomial is integrated against the response
and its derivatives, and these moments weigh the panel's coefficients. The rules are exact to rounding, so the error is
the panels' own.

A Gaussian that lies within one panel takes a Gauss-Hermite rule. Otherwise each panel's share is cut into pieces for
Gauss-Legendre rules. Before the start, the range moves out with the Gaussian's tail, which keeps relative precision.

A measured response has a binary tree over its segments, with a rule for each node, so a panel costs the logarithm of
the number of segments that it covers. Readings in the response's own channels go to `lattice` instead.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import Packs, call, compiled, from_index, packs
from kinsym.native.struct import LANES, Vector
from kinsym.solve.compiled.blocks import add_multiple, clear, copy
from kinsym.solve.response.structs import SINGLE, TAIL, Convolution, Panels, Quadrature
from kinsym.solve.structs import DONE

_LONGEST_PIECE = 3.0  # in widths
_STEEPEST_PIECE = 12.0  # the most that the Gaussian's exponent may change across a piece of its tail
_GENTLE = 0.5  # a piece across which it changes by less takes the short rule


@compiled
def first_above(numbers: Vector, count: int, x: float) -> int:
    low = 0
    while low < count:
        middle = (low + count) // 2
        if numbers[middle] > x:
            count = middle
        else:
            low = middle + 1
    return low


@compiled
def tally(quadrature: Quadrature, y: float, weight: float, by_x: float, by_s: float) -> None:
    """One node, at y in (-1, 1) across the panel."""
    weights = packs(quadrature.units)
    node = weight * weights[0] + by_x * weights[1] + by_s * weights[2]
    before, present = y, 1.0
    for j in range(quadrature.terms):
        packs(quadrature.moments)[j] += present * node
        before, present = present, 2.0 * y * present - before


@compiled
def _tally_smooth(quadrature: Quadrature, y: float, weight: float, by_x: float, by_s: float) -> None:
    """The same, with the derivatives taken of the polynomials and not of the response."""
    before, present = y, 1.0
    slope_before, slope = 1.0, 0.0
    for j in range(quadrature.terms):
        quadrature.moments[j, 0] += weight * present
        quadrature.moments[j, 1] += by_x * slope
        quadrature.moments[j, 2] += by_s * slope
        slope_before, slope = slope, 2.0 * (present + y * slope) - slope_before
        before, present = present, 2.0 * y * present - before


@compiled
def apply_moments(convolution: Convolution, series: Vector, out: Packs, values: int) -> None:
    """Add a panel to a block, in the concentrations or else in the values. The moments are then cleared."""
    quadrature = convolution.quadrature
    width = convolution.solver.width
    size = convolution.solver.species * width
    for i in range(convolution.solver.species):
        by_x = by_s = 0.0
        for j in range(quadrature.terms):
            by_x += quadrature.moments[j, 1] * series[(j * size + i * width) * LANES]
            by_s += quadrature.moments[j, 2] * series[(j * size + i * width) * LANES]
        for w in range(width if convolution.is_value[i] == values else 0):
            added = by_x * packs(convolution.offset_lanes)[w] + by_s * packs(convolution.width_lanes)[w]
            for j in range(quadrature.terms):
                added += quadrature.moments[j, 0] * packs(series)[j * size + i * width + w]
            out[i * width + w] += added
    clear(packs(quadrature.moments), quadrature.terms)


@compiled
def _add_point(convolution: Convolution, panels: Panels, k: int, x: float, values: int) -> None:
    p = min(first_above(panels.ends, panels.count, x), panels.count - 1)
    scale = 2.0 / (panels.ends[p] - panels.starts[p])
    _tally_smooth(convolution.quadrature, (x - panels.starts[p]) * scale - 1.0, 1.0, scale, 0.0)
    apply_moments(convolution, panels.coefficients[p], packs(convolution.run.out[k]), values)


@compiled
def _tally_gaussian(quadrature: Quadrature, start: float, end: float, low: float, high: float, s: float) -> None:
    """From `low` to `high` of a panel from `start` to `end`, all in widths after x."""
    nearest = max(1.0, max(low, -high))
    pieces = int((high - low) / min(_LONGEST_PIECE, _STEEPEST_PIECE / nearest)) + 1
    length = (high - low) / pieces
    rule = quadrature.short if length * (nearest + length) < _GENTLE else quadrature.long
    scale = 2.0 / (end - start)
    for piece in range(pieces):
        for q in range(rule.count):
            along = (piece + rule.nodes[q]) * length
            v = low + along
            weight = rule.weights[q] * length / math.sqrt(2.0 * math.pi) * math.exp(-0.5 * v * v)
            tally(quadrature, (low - start + along) * scale - 1.0, weight, weight * v / s, weight * (v * v - 1.0) / s)


@compiled
def _add_gaussian(convolution: Convolution, panels: Panels, k: int, x: float) -> None:
    quadrature = convolution.quadrature
    s = convolution.shape[1, 0]
    if x < -convolution.reach * s:
        return
    high = math.sqrt(min(x / s, 0.0) ** 2 + TAIL * TAIL)
    for p in range(first_above(panels.ends, panels.count, x - TAIL * s), panels.count):
        start = (panels.starts[p] - x) / s
        end = (panels.ends[p] - x) / s
        if start >= high:
            break
        if start <= -TAIL and end >= TAIL:
            scale = 2.0 / (panels.ends[p] - panels.starts[p])
            for q in range(quadrature.hermite.count):
                v = quadrature.hermite.nodes[q]
                weight = quadrature.hermite.weights[q]
                y = (x - panels.starts[p] + s * v) * scale - 1.0
                _tally_smooth(quadrature, y, weight, weight * scale, weight * scale * v)
        elif end > start:
            _tally_gaussian(quadrature, start, end, max(start, -TAIL), min(end, high), s)
        apply_moments(convolution, panels.coefficients[p], packs(convolution.run.out[k]), 0)


@compiled
def _slope(convolution: Convolution, j: int) -> float:
    return (convolution.heights[j + 1] - convolution.heights[j]) / (convolution.knots[j + 1] - convolution.knots[j])


@compiled
def _tally_segment(convolution: Convolution, j: int, low: float, high: float, origin: float, scale: float) -> None:
    """Part of one segment. The panel starts where the response's time is `origin`, and runs against it."""
    rule = convolution.quadrature.short
    slope = _slope(convolution, j)
    for q in range(rule.count if high > low and (slope or convolution.heights[j]) else 0):
        along = rule.nodes[q] * (high - low)
        weight = rule.weights[q] * (high - low)
        height = convolution.heights[j] + slope * (low - convolution.knots[j] + along)
        tally(convolution.quadrature, (origin - low - along) * scale - 1.0, weight * height, weight * slope, 0.0)


@compiled
def _tally_node(quadrature: Quadrature, node: int, origin: float, scale: float) -> None:
    for q in range(quadrature.terms):
        y = (origin - quadrature.nodes[node, q]) * scale - 1.0
        tally(quadrature, y, quadrature.weights[node, q], quadrature.slope_weights[node, q], 0.0)


@compiled
def _add_measured(convolution: Convolution, panels: Panels, k: int, x: float) -> None:
    quadrature = convolution.quadrature
    knots = convolution.knots
    last = convolution.knot_count - 1
    for p in range(first_above(panels.ends, panels.count, x - knots[last]), panels.count):
        origin = x - panels.starts[p]
        low = max(x - panels.ends[p], knots[0])
        high = min(origin, knots[last])
        if high <= knots[0]:
            break
        scale = 2.0 / (panels.ends[p] - panels.starts[p])
        left = first_above(knots, last, low) - 1
        right = first_above(knots, last, high) - 1
        _tally_segment(convolution, left, low, min(high, knots[left + 1]), origin, scale)
        if right > left:
            _tally_segment(convolution, right, knots[right], high, origin, scale)
        left += quadrature.leaves + 1
        right += quadrature.leaves
        while left < right:
            if left % 2:
                _tally_node(quadrature, left, origin, scale)
            if right % 2:
                _tally_node(quadrature, right - 1, origin, scale)
            left = (left + 1) // 2
            right //= 2
        apply_moments(convolution, panels.coefficients[p], packs(convolution.run.out[k]), 0)


@compiled
def _height(convolution: Convolution, x: float) -> float:
    """Of the response."""
    if not convolution.knot_count:
        s = convolution.shape[1, 0]
        return math.exp(-0.5 * (x / s) ** 2) / (s * math.sqrt(2.0 * math.pi))
    j = first_above(convolution.knots, convolution.knot_count, x) - 1
    if not 0 <= j < convolution.knot_count - 1:
        return 0.0
    return convolution.heights[j] + _slope(convolution, j) * (x - convolution.knots[j])


@compiled
def _leave_out_begin(convolution: Convolution) -> None:
    """The integrator's derivatives hold the moving of the start already, so the offset's must not."""
    solver = convolution.solver
    for lane in range(1, solver.width * LANES):
        convolution.offset_lanes[lane] += solver.arguments[solver.constants_at + solver.species, lane]


def add_panels(convolution: Convolution, course: int, direction: float, blurred: int) -> int:
    panels = convolution.quadrature.panels[course]
    size = convolution.solver.species * convolution.solver.width
    if not convolution.first_order:
        _leave_out_begin(convolution)
    if convolution.add_on_lattice and panels.count:
        call(convolution.add_on_lattice, convolution, course)
    for k in range(convolution.count if panels.count else 0):
        x = direction * convolution.run.times[k] + convolution.offset[0]
        if not blurred or not (convolution.knot_count or convolution.shape[1, 0]):
            if x >= 0.0:
                _add_point(convolution, panels, k, x, 0)
            continue
        if not convolution.knot_count:
            _add_gaussian(convolution, panels, k, x)
        elif not convolution.add_on_lattice:
            _add_measured(convolution, panels, k, x)
        for jump in range(panels.jumps):
            height = _height(convolution, x - panels.jump_times[jump])
            add_multiple(height, packs(panels.jump_blocks[jump]), packs(convolution.run.out[k]), size)
    return DONE


def add_values(convolution: Convolution) -> int:
    """A value such as a temperature is read as it is at x, and before the start as it starts."""
    solver = convolution.solver
    panels = convolution.quadrature.panels[SINGLE]
    for k in range(convolution.count):
        x = convolution.run.times[k] + convolution.offset[0]
        if x >= 0.0 and panels.count:
            _add_point(convolution, panels, k, x, 1)
            continue
        for i in range(solver.species):
            if convolution.is_value[i]:
                out = from_index(packs(convolution.run.out[k]), i * solver.width)
                copy(packs(solver.arguments[solver.constants_at + i]), out, solver.width)
    return DONE
