"""Modes through a response: F is exp(z u) convolved, and G = dF/dz is u exp(z u) convolved.

Gaussian. With v = x/s, a = -z s - v, the normal density phi, and R and S from `mills`,

    F = phi(v) R(a),   G = s phi(v) S(a),   dF/dx = phi(v) (S - v R)/s,   dF/ds = phi(v) (v^2 R - (a + 2 v) S)/s.

Nothing overflows or cancels before the pulse, or for a fast rate. After it Re a < 0, and R(a) is reflected into -R(-a)
and the plain exponential E = exp(z x + z^2 s^2/2). Far after it only E is left.

Measured. The response is a straight line between its knots, so F and G go from each knot to the next, and on to a
reading, by the integrals of v^n exp(z h v) over (0, 1). The cost is linear in the knots and the readings.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, packs
from kinsym.native.struct import LANES, Vector
from kinsym.solve.response.compiled.complex_numbers import exp, load, reciprocal, store
from kinsym.solve.response.compiled.mills import complex_mills, real_mills
from kinsym.solve.response.structs import PARTS, Convolution, Modes
from kinsym.solve.structs import DONE

_PAST = 9.0  # beyond a = -9, E is 1e18 times the rest
_SHARED_EXPONENT = 20.0  # the most that a wavelength's factor may have, since its rounding grows with it
_SERIES_BELOW = 1.0  # in z h: nearer to zero, the integrals' upward recurrence cancels
_NEGLIGIBLE = 1e-17
_UNDERFLOW = -746.0  # of an exponent


@compiled
def _set_basis(modes: Modes, m: int, f: complex, g: complex, f_by_x: complex, f_by_s: complex, s: float) -> None:
    """Conjugated, so that a sum over the parts is Re(A F + B G). G's derivatives follow from dF/dx = z F + response."""
    z = load(modes.rates, m)
    g_by_x = f + z * g
    for column, (of_f, of_g) in enumerate(((f, g), (f_by_x, g_by_x), (f_by_s, s * (f_by_x + z * g_by_x)))):
        modes.basis[PARTS * m, column] = of_f.real
        modes.basis[PARTS * m + 1, column] = -of_f.imag
        modes.basis[PARTS * m + 2, column] = of_g.real
        modes.basis[PARTS * m + 3, column] = -of_g.imag


@compiled
def _real_gaussian(modes: Modes, m: int, k: int, x: float, s: float, v: float, density: float) -> None:
    z = modes.rates[2 * m]
    a = -z * s - v
    f = g = f_by_x = f_by_s = 0.0
    if a <= 0.0:
        f = modes.factors[m] * modes.decays[m, k] if modes.factors[m] else math.exp(z * (x + 0.5 * z * s * s))
        g = (x + z * s * s) * f
        f_by_x = z * f
        f_by_s = z * s * f_by_x
    if density > 0.0 and a > -_PAST:
        real_mills(abs(a), modes.integrals[m])
        ratio = modes.integrals[m, 0] if a > 0.0 else -modes.integrals[m, 0]
        rest = modes.integrals[m, 1]
        f += density * ratio
        g += density * s * rest
        f_by_x += density / s * (rest - v * ratio)
        f_by_s += density / s * (v * v * ratio - (a + 2.0 * v) * rest)
    of_f = modes.basis[PARTS * m]
    of_g = modes.basis[PARTS * m + 2]
    of_f[0], of_f[1], of_f[2] = f, f_by_x, f_by_s
    of_g[0], of_g[1], of_g[2] = g, f + z * g, s * (f_by_x + z * (f + z * g))


@compiled
def _complex_gaussian(modes: Modes, m: int, x: float, s: float, v: float, density: float) -> None:
    z = load(modes.rates, m)
    f = g = f_by_x = f_by_s = complex(0.0)
    reflected = -z.real * s - v <= 0.0
    if reflected:
        f = exp(z * (x + 0.5 * z * s * s))
        g = (x + z * s * s) * f
        f_by_x = z * f
        f_by_s = z * s * f_by_x
    if density > 0.0:
        a = -z * s - v
        complex_mills(-a if reflected else a, modes.integrals[m])
        ratio = -load(modes.integrals[m], 0) if reflected else load(modes.integrals[m], 0)
        rest = load(modes.integrals[m], 1)
        f += density * ratio
        g += density * s * rest
        f_by_x += density / s * (rest - v * ratio)
        f_by_s += density / s * (v * v * ratio - (a + 2.0 * v) * rest)
    _set_basis(modes, m, f, g, f_by_x, f_by_s, s)


@compiled
def _mix(convolution: Convolution, course: int, k: int) -> None:
    """Add the basis times the amplitudes to the k-th output."""
    modes = convolution.modes
    width = convolution.solver.width
    out = packs(convolution.run.out[k])
    first = course * modes.stride
    for i in range(convolution.solver.species):
        by_x = by_s = 0.0
        begin, end = modes.starts[i], modes.starts[i + 1]
        for e in range(begin, end):
            amplitude = modes.amplitudes[first + modes.rows[e], i * width * LANES]
            by_x += amplitude * modes.basis[modes.rows[e], 1]
            by_s += amplitude * modes.basis[modes.rows[e], 2]
        for w in range(width):
            added = by_x * packs(convolution.offset_lanes)[w] + by_s * packs(convolution.width_lanes)[w]
            for e in range(begin, end):
                added += modes.basis[modes.rows[e], 0] * packs(modes.amplitudes[first + modes.rows[e]])[i * width + w]
            out[i * width + w] += added


@compiled
def _first_late(convolution: Convolution, course: int, direction: float, s: float) -> int:
    """The reading from which only E is left of every mode. Complex modes are left to the general formulas."""
    modes = convolution.modes
    fastest = 0.0
    for m in range(modes.count):
        if modes.rates[2 * m + 1]:
            return convolution.count
        fastest = max(fastest, -modes.rates[2 * m])
    if course and not s > 0.0:
        return 0
    first = convolution.count
    while first and direction * convolution.run.times[first - 1] + convolution.offset[0] > s * (_PAST + fastest * s):
        first -= 1
    return first


@compiled
def _add_late(convolution: Convolution, course: int, direction: float, s: float, m: int, first: int) -> None:
    """There F = E and G = (x + z s^2) E, so their derivatives by x and s only change the amplitudes of the two."""
    modes = convolution.modes
    width = convolution.solver.width
    size = convolution.solver.species * width
    z = modes.rates[2 * m]
    row = course * modes.stride + PARTS * m
    of_f = packs(modes.moments[0])
    of_g = packs(modes.moments[1])
    for i in range(convolution.solver.species):
        a = modes.amplitudes[row, i * width * LANES]
        b = modes.amplitudes[row + 2, i * width * LANES]
        for w in range(width):
            e = i * width + w
            wider = z * s * packs(convolution.width_lanes)[w]
            later = packs(convolution.offset_lanes)[w] + wider
            of_f[e] = packs(modes.amplitudes[row])[e] + (a * z + b) * later + b * wider
            of_g[e] = packs(modes.amplitudes[row + 2])[e] + b * z * later
    for k in range(first, convolution.count):
        x = direction * convolution.run.times[k] + convolution.offset[0]
        exponent = z * (x + 0.5 * z * s * s)
        if exponent < _UNDERFLOW:
            continue
        f = modes.factors[m] * modes.decays[m, k] if modes.factors[m] else math.exp(exponent)
        g = (x + z * s * s) * f
        out = packs(convolution.run.out[k])
        for e in range(size):
            out[e] += f * of_f[e] + g * of_g[e]


@compiled
def _add_gaussian(convolution: Convolution, course: int, direction: float, s: float) -> None:
    modes = convolution.modes
    offset = convolution.offset[0]
    grows = False
    for m in range(modes.count):
        z = modes.rates[2 * m]
        exponent = z * (modes.origin + offset + 0.5 * z * s * s)
        shared = convolution.wavelength_count > 1 and direction > 0.0 and abs(exponent) < _SHARED_EXPONENT
        modes.factors[m] = math.exp(exponent) if shared else 0.0
        grows |= z > 0.0
    late = _first_late(convolution, course, direction, s)
    for m in range(modes.count if late < convolution.count else 0):
        _add_late(convolution, course, direction, s, m, late)
    for k in range(late):
        x = direction * convolution.run.times[k] + offset
        # A backsweep's exponentials, which have no width, have no start either.
        v = x / s if s > 0.0 else math.inf if x >= 0.0 or course else -math.inf
        if v < -convolution.reach and not grows:
            continue
        density = math.exp(-0.5 * v * v) / math.sqrt(2.0 * math.pi) if abs(v) < convolution.reach else 0.0
        for m in range(modes.count):
            if modes.rates[2 * m + 1]:
                _complex_gaussian(modes, m, x, s, v, density)
            else:
                _real_gaussian(modes, m, k, x, s, v, density)
        _mix(convolution, course, k)


def add_gaussian(convolution: Convolution, course: int, direction: float, blurred: int) -> int:
    _add_gaussian(convolution, course, direction, convolution.shape[1, 0] if blurred else 0.0)
    return DONE


@compiled
def _advance(z: complex, h: float, before: float, after: float, integrals: Vector, to: int) -> None:
    """F and G, the first two `integrals`, a time h later, while the response goes from `before` to `after`."""
    y = z * h
    decay = exp(y)
    if abs(y.real) + abs(y.imag) < _SERIES_BELOW:
        term = second = complex(1.0 / 3.0)  # the integral of v^2 exp(y (v - 1))
        n = 4.0
        while abs(term.real) + abs(term.imag) > _NEGLIGIBLE:
            term *= y * (-1.0 / n)
            second += term
            n += 1.0
        second *= decay
        first = 0.5 * (decay - y * second)
        zeroth = decay - y * first
    else:
        inverse = reciprocal(y)
        zeroth = (decay - 1.0) * inverse
        first = (decay - zeroth) * inverse
        second = (decay - 2.0 * first) * inverse
    f, g = load(integrals, 0), load(integrals, 1)
    store(integrals, to, decay * f + h * (after * zeroth + (before - after) * first))
    store(integrals, to + 1, decay * (g + h * f) + h * h * (after * first + (before - after) * second))


def add_measured(convolution: Convolution, course: int, direction: float, blurred: int) -> int:
    if not blurred:
        _add_gaussian(convolution, course, direction, 0.0)
        return DONE
    modes = convolution.modes
    knots = convolution.knots
    heights = convolution.heights
    last = convolution.knot_count - 1
    for m in range(modes.count):
        store(modes.integrals[m], 0, complex(0.0))
        store(modes.integrals[m], 1, complex(0.0))
    j = 0
    for k in range(convolution.count):
        x = convolution.run.times[k] + convolution.offset[0]
        if x <= knots[0]:
            continue
        while j < last and knots[j + 1] <= x:
            for m in range(modes.count):
                _advance(
                    load(modes.rates, m), knots[j + 1] - knots[j], heights[j], heights[j + 1], modes.integrals[m], 0
                )
            j += 1
        h = x - knots[j]
        height = heights[j] + (heights[j + 1] - heights[j]) * h / (knots[j + 1] - knots[j]) if j < last else 0.0
        for m in range(modes.count):
            z = load(modes.rates, m)
            _advance(z, h, heights[j], height, modes.integrals[m], 2)
            f = load(modes.integrals[m], 2)
            _set_basis(modes, m, f, load(modes.integrals[m], 3), z * f + height, complex(0.0), 0.0)
        _mix(convolution, course, k)
    return DONE
