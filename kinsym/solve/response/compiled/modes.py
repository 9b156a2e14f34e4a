"""A first-order scheme as modes: c(u) = sum of (A + B u) exp(z u).

A and B are the first two Laurent coefficients of the resolvent about the eigenvalue z, found by the trapezoid rule on a
small circle. The z are plain numbers: the derivative of a rate appears in B. So no eigenvectors are needed, and equal
rates that do not feed each other, or a source that feeds an end product, are no special case.

The third coefficient is what the modes leave out, as where equal rates are in a row. It and the rounding of amplitudes
that cancel, as at nearly equal rates, are weighed against each species' size. If they matter, the panels take over.
"""

from __future__ import annotations

import math

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import compiled, flat, magnitude, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import add_multiple, clear, copy
from kinsym.solve.response.compiled.complex_numbers import exp, expm1, load, modulus, reciprocal, store
from kinsym.solve.response.compiled.scheme import find_eigenvalues, resolve
from kinsym.solve.response.structs import ONCE, PARTS, Convolution, Modes, Scheme

_NODES = 16
_CLEARANCE = 14.0  # radii to the next eigenvalue, whose share is then below 14^-14
_NOISE = 8 * EPSILON  # of the sizes of a coefficient's terms: anything less is a zero
_ROUNDINGS = 100.0  # of an eigenvalue: a larger B/A is no error, but two equal rates in a row
_TOLERANCE = 1e-12  # of a species' size
_DERIVATIVE_TOLERANCE = 1e-11


@compiled
def _is_same(scheme: Scheme, i: int, j: int) -> bool:
    gap = modulus(load(scheme.eigenvalues, i) - load(scheme.eigenvalues, j))
    return gap <= scheme.roundings[i] + scheme.roundings[j]


@compiled
def _find_moments(convolution: Convolution, z: complex, radius: float) -> None:
    """Of a conjugate pair, doubled. On the real axis half the circle mirrors the other."""
    scheme = convolution.scheme
    modes = convolution.modes
    width = convolution.solver.width
    size = convolution.solver.species * width
    real = packs(scheme.solution[0])
    imaginary = packs(scheme.solution[1])
    clear(packs(modes.moments), 6 * size)
    clear(packs(modes.bulks), 3 * size)
    for node in range(_NODES if z.imag else _NODES // 2):
        arm = radius * exp(complex(0.0, math.pi * (2 * node + 1) / _NODES))
        resolve(scheme, z, arm, width)
        weight = complex(2.0 / _NODES)
        for order in range(3):
            weight *= arm
            for e in range(size):
                packs(modes.moments[2 * order])[e] += weight.real * real[e] - weight.imag * imaginary[e]
                packs(modes.moments[2 * order + 1])[e] += weight.real * imaginary[e] + weight.imag * real[e]
                bulk = magnitude(real[e]) + magnitude(imaginary[e])
                packs(modes.bulks[order])[e] += (abs(weight.real) + abs(weight.imag)) * bulk
    for row in range(6):
        for e in range(size * LANES):
            if abs(modes.moments[row, e]) <= _NOISE * modes.bulks[row // 2, e] or (row % 2 and not z.imag):
                modes.moments[row, e] = 0.0


@compiled
def _error_of_eigenvalue(convolution: Convolution) -> complex:
    """B/A, in the species that has most of the mode. A slow rate in a fast cycle has lost digits in K."""
    moments = convolution.modes.moments
    lanes = convolution.solver.width * LANES
    a = b = complex(0.0)
    for e in range(0, convolution.solver.species * lanes, lanes):
        if modulus(complex(moments[0, e], moments[1, e])) > modulus(a):
            a = complex(moments[0, e], moments[1, e])
            b = complex(moments[2, e], moments[3, e])
    return b * reciprocal(a) if a != 0.0 else a


@compiled
def _add_mode(convolution: Convolution, i: int, span: float) -> None:
    scheme = convolution.scheme
    modes = convolution.modes
    size = convolution.solver.species * convolution.solver.width
    z = load(scheme.eigenvalues, i)
    life = -1.0 / z.real if z.real < 0.0 else span
    life = min(life, span) if convolution.repetition == ONCE else life
    radius = 1.0 / life
    for j in range(scheme.size):
        if not _is_same(scheme, i, j):
            radius = min(radius, modulus(z - load(scheme.eigenvalues, j)) / _CLEARANCE)
    _find_moments(convolution, z, radius)
    error = _error_of_eigenvalue(convolution)
    if z != 0.0 and EPSILON / life < modulus(error) <= _ROUNDINGS * scheme.roundings[i]:
        z += error
        _find_moments(convolution, z, radius)
    for row in range(6):
        share = life * life if row >= PARTS else EPSILON * life if row >= 2 else EPSILON
        for e in range(size):
            packs(modes.errors)[e] += share * magnitude(packs(modes.moments[row])[e])
    copy(packs(modes.moments), packs(modes.amplitudes[PARTS * modes.count]), PARTS * size)
    store(modes.rates, modes.count, z)
    modes.count += 1


@compiled
def _evaluate(modes: Modes, u: float, size: int) -> None:
    """c(u), into the first row of `moments`."""
    clear(packs(modes.moments), size)
    for m in range(modes.count):
        decay = exp(load(modes.rates, m) * u)
        for part in range(PARTS):
            factor = (-decay.imag if part % 2 else decay.real) * (u if part >= 2 else 1.0)
            add_multiple(factor, packs(modes.amplitudes[PARTS * m + part]), packs(modes.moments), size)


@compiled
def _is_accurate(convolution: Convolution, span: float) -> bool:
    modes = convolution.modes
    lanes = convolution.solver.width * LANES
    cells = convolution.solver.species * lanes
    size = cells // LANES
    _evaluate(modes, 0.0, size)
    for e in range(cells):  # what the modes miss of the start, beyond the rounding that is counted already
        missed = abs(modes.moments[0, e] - flat(convolution.scheme.start)[e])
        flat(modes.errors)[e] = max(missed, flat(modes.errors)[e])
        flat(modes.peaks)[e] = abs(flat(convolution.scheme.start)[e])
    for probe in range(2 * modes.count):  # a species peaks within a few lifetimes of some mode
        _evaluate(modes, min(span, (1.0 + 3.0 * (probe % 2)) / modulus(load(modes.rates, probe // 2))), size)
        for e in range(cells):
            flat(modes.peaks)[e] = max(flat(modes.peaks)[e], abs(modes.moments[0, e]))
    for i in range(convolution.solver.species):
        for lane in range(lanes):
            tolerance = _DERIVATIVE_TOLERANCE if lane else _TOLERANCE
            if not modes.errors[i, lane] <= tolerance * max(modes.peaks[i, lane], modes.peaks[i, 0]) < math.inf:
                return False
    return True


@compiled
def _accumulate(convolution: Convolution, m: int) -> None:
    """With q = 1/(1 - exp(z T)), A becomes A q + B dq/dz, and B becomes B q."""
    modes = convolution.modes
    lanes = convolution.solver.width * LANES
    z = load(modes.rates, m)
    period = convolution.shape[2, 0]
    left = exp(z * period)
    q = -reciprocal(expm1(z * period))
    by_exponent = left * q * q
    mixed = by_exponent * (1.0 + z * period * (1.0 + 2.0 * left * q))  # by z and by T
    amplitudes = modes.amplitudes
    row = PARTS * m
    for e in range(convolution.solver.species * lanes):
        lane = e % lanes
        a = complex(amplitudes[row, e], amplitudes[row + 1, e])
        b = complex(amplitudes[row + 2, e], amplitudes[row + 3, e])
        a_value = complex(amplitudes[row, e - lane], amplitudes[row + 1, e - lane])
        b_value = complex(amplitudes[row + 2, e - lane], amplitudes[row + 3, e - lane])
        moved = convolution.shape[2, lane] if lane else 0.0
        if z == 0.0:
            flat(convolution.lasting)[e] = a.real
            a = b = complex(0.0)
        else:
            a = a * q + b * period * by_exponent + moved * (a_value * z * by_exponent + b_value * mixed)
            b = b * q + moved * b_value * z * by_exponent
        amplitudes[modes.stride + row, e] = a.real
        amplitudes[modes.stride + row + 1, e] = a.imag
        amplitudes[modes.stride + row + 2, e] = b.real
        amplitudes[modes.stride + row + 3, e] = b.imag


@compiled
def _list_rows(convolution: Convolution) -> None:
    modes = convolution.modes
    lanes = convolution.solver.width * LANES
    count = 0
    for i in range(convolution.solver.species):
        for row in range(PARTS * modes.count):
            present = False
            for e in range(i * lanes, (i + 1) * lanes):
                present |= modes.amplitudes[row, e] != 0.0 or modes.amplitudes[modes.stride + row, e] != 0.0
            modes.rows[count] = row
            count += present
        modes.starts[i + 1] = count


def decompose(convolution: Convolution, span: float) -> int:
    """Whether the modes are accurate up to the time `span`. The eigenvalues are found either way."""
    scheme = convolution.scheme
    modes = convolution.modes
    size = convolution.solver.species * convolution.solver.width
    find_eigenvalues(scheme)
    modes.count = 0
    clear(packs(modes.errors), size)
    for i in range(scheme.size):
        is_new = load(scheme.eigenvalues, i).imag >= 0.0
        for j in range(i):
            is_new &= not _is_same(scheme, i, j)
        if is_new:
            _add_mode(convolution, i, span)
    if not _is_accurate(convolution, span):
        return 0
    clear(packs(convolution.lasting), size)
    for m in range(modes.count if convolution.repetition != ONCE else 0):
        _accumulate(convolution, m)
    _list_rows(convolution)
    modes.origin = convolution.shape[0, 0]
    for m in range(modes.count if convolution.wavelength_count > 1 else 0):
        for k in range(convolution.count):
            modes.decays[m, k] = math.exp(modes.rates[2 * m] * (convolution.run.times[k] - modes.origin))
    return 1
