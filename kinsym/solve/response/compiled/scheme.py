"""The matrix K of a first-order scheme: its eigenvalues, and its resolvent (z - K)^-1 c(0) with derivatives.

K is block triangular. A species in no cycle has its diagonal element as an eigenvalue, exactly. The other blocks get
the QR algorithm with Wilkinson's shift (Golub and Van Loan, Matrix Computations, chapter 7).

Beside a fast equilibrium, K's diagonal has lost the slow steps to rounding. So the resolvent of a scheme with cycles is
refined against the list of reactions, with compensated sums, in which what one species loses the other gains exactly.
"""

from __future__ import annotations

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import Pack, Packs, compiled, packs, with_first
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import add_multiple, clear, copy
from kinsym.solve.response.compiled.complex_numbers import load, modulus, reciprocal, root, store
from kinsym.solve.response.structs import Scheme

_MOST_SWEEPS = 90  # for one eigenvalue; a handful is usual, and the modes are checked afterwards
_ODD_SWEEP = 10  # every so often the shift is arbitrary, since a symmetric cycle stalls Wilkinson's
_ROUNDING = 4 * EPSILON  # of an eigenvalue, for each species of its block, times the block's norm
_REFINEMENTS = 2


@compiled
def _shift(scheme: Scheme, last: int, sweep: int) -> complex:
    a = scheme.factors
    corner = load(a[last], last)
    if sweep % _ODD_SWEEP == _ODD_SWEEP - 1:
        return corner + complex(0.6, 0.3) * (modulus(corner) + modulus(load(a[last], last - 1)))
    half = 0.5 * (load(a[last - 1], last - 1) - corner)
    product = load(a[last], last - 1) * load(a[last - 1], last)
    gap = root(half * half + product)
    larger = half + gap if modulus(half + gap) >= modulus(half - gap) else half - gap
    return corner - product * reciprocal(larger) if modulus(larger) > 0.0 else corner


@compiled
def _sweep(scheme: Scheme, first: int, end: int, shift: complex) -> None:
    """A - shift = Q R by rotations, and then A = R Q + shift."""
    a = scheme.factors
    for i in range(first, end):
        store(a[i], i, load(a[i], i) - shift)
    for from_the_right in range(2):
        turn = 0
        for j in range(first, end):
            for i in range(j + 1, end):
                if not from_the_right:
                    length = modulus(complex(modulus(load(a[j], j)), modulus(load(a[i], j))))
                    store(scheme.rotations, turn, load(a[j], j) * (1.0 / length) if length > 0.0 else complex(1.0))
                    store(scheme.rotations, turn + 1, load(a[i], j) * (1.0 / length) if length > 0.0 else complex(0.0))
                cosine = load(scheme.rotations, turn)
                sine = load(scheme.rotations, turn + 1)
                turn += 2
                for k in range(first, end):
                    if from_the_right:
                        x, y = load(a[k], j), load(a[k], i)
                        store(a[k], j, x * cosine + y * sine)
                        store(a[k], i, y * cosine.conjugate() - x * sine.conjugate())
                    else:
                        x, y = load(a[j], k), load(a[i], k)
                        store(a[j], k, cosine.conjugate() * x + sine.conjugate() * y)
                        store(a[i], k, cosine * y - sine * x)
    for i in range(first, end):
        store(a[i], i, load(a[i], i) + shift)


@compiled
def _block_eigenvalues(scheme: Scheme, first: int, end: int) -> None:
    a = scheme.factors
    norm = 0.0
    for i in range(first, end):
        for j in range(first, end):
            store(a[i], j, complex(scheme.matrix[i, j]))
            norm = max(norm, abs(scheme.matrix[i, j]))
    rounding = _ROUNDING * (end - first) * norm if end > first + 1 else 0.0
    for last in range(end - 1, first - 1, -1):
        for sweep in range(_MOST_SWEEPS):
            rest = 0.0
            for j in range(first, last):
                rest += modulus(load(a[last], j))
            if not rest > EPSILON * norm:
                break
            _sweep(scheme, first, last + 1, _shift(scheme, last, sweep))
        z = load(a[last], last)
        z = complex(z.real if abs(z.real) > rounding else 0.0, z.imag if abs(z.imag) > rounding else 0.0)
        store(scheme.eigenvalues, last, z)
        scheme.roundings[last] = rounding


@compiled
def find_eigenvalues(scheme: Scheme) -> None:
    for i in range(scheme.size):
        for j in range(scheme.size):
            scheme.matrix[i, j] = 0.0
    for e in range(scheme.entries):
        element = scheme.count[e] * scheme.constants[scheme.constant[e], 0]
        scheme.matrix[scheme.places[scheme.to[e]], scheme.places[scheme.source[e]]] += element
    first = 0
    while first < scheme.size:
        _block_eigenvalues(scheme, first, scheme.block_ends[first])
        first = scheme.block_ends[first]


@compiled
def _factorise(scheme: Scheme, centre: complex, radius: complex) -> None:
    """Of (centre - K) + radius. Pivots stay within a block, so a species gets nothing from those after it."""
    a = scheme.factors
    for i in range(scheme.size):
        for j in range(scheme.size):
            store(a[i], j, complex(-scheme.matrix[i, j]))
        store(a[i], i, (centre - scheme.matrix[i, i]) + radius)
    for j in range(scheme.size):
        end = scheme.block_ends[j]
        pivot = j
        for i in range(j + 1, end):
            if modulus(load(a[i], j)) > modulus(load(a[pivot], j)):
                pivot = i
        scheme.pivots[j] = pivot
        for k in range(2 * j, 2 * end):
            a[j, k], a[pivot, k] = a[pivot, k], a[j, k]
        store(a[j], j, reciprocal(load(a[j], j)))
        for i in range(j + 1, scheme.size):
            factor = load(a[i], j) * load(a[j], j)
            store(a[i], j, factor)
            for k in range(j + 1, end):
                store(a[i], k, load(a[i], k) - factor * load(a[j], k))


@compiled
def _combine(scheme: Scheme, kept: float, i: int, factor: complex, j: int, width: int) -> None:
    """In the residual, place i becomes `kept` times itself plus `factor` times place j."""
    real = packs(scheme.residual[0])
    imaginary = packs(scheme.residual[1])
    to = scheme.order[i] * width
    source = scheme.order[j] * width
    for w in range(width if factor != 0.0 else 0):
        x, y = real[source + w], imaginary[source + w]
        real[to + w] = kept * real[to + w] + factor.real * x - factor.imag * y
        imaginary[to + w] = kept * imaginary[to + w] + factor.real * y + factor.imag * x


@compiled
def _correct(scheme: Scheme, width: int) -> None:
    """solution += (z - K)^-1 residual"""
    a = scheme.factors
    for j in range(scheme.size):
        here = scheme.order[j] * width
        there = scheme.order[scheme.pivots[j]] * width
        for part in range(2 if here != there else 0):
            residual = packs(scheme.residual[part])
            for w in range(width):
                residual[here + w], residual[there + w] = residual[there + w], residual[here + w]
        for i in range(j + 1, scheme.size):
            _combine(scheme, 1.0, i, -load(a[i], j), j, width)
    for i in range(scheme.size - 1, -1, -1):
        for j in range(i + 1, scheme.block_ends[i]):
            _combine(scheme, 1.0, i, -load(a[i], j), j, width)
        _combine(scheme, 0.0, i, load(a[i], i), i, width)
    add_multiple(1.0, packs(scheme.residual), packs(scheme.solution), 2 * scheme.size * width)


@compiled
def _add_exactly(sums: Packs, carried: Packs, e: int, term: Pack) -> None:
    """Knuth's two-sum."""
    before = sums[e]
    sums[e] = before + term
    taken = sums[e] - before
    carried[e] += (before - (sums[e] - taken)) + (term - taken)


@compiled
def _add_flows(scheme: Scheme, part: int, share: float, width: int) -> None:
    """To the residual: K's derivatives times the solution's values, and `share` of K's values times the solution."""
    solution = packs(scheme.solution[part])
    for e in range(scheme.entries):
        constant = scheme.constants[scheme.constant[e]]
        source = scheme.source[e] * width
        for w in range(width):
            lanes = packs(constant)[w] if w else with_first(packs(constant)[0], 0.0)
            flow = share * constant[0] * solution[source + w] + scheme.solution[part, source * LANES] * lanes
            to = scheme.to[e] * width + w
            _add_exactly(packs(scheme.residual[part]), packs(scheme.carried[part]), to, scheme.count[e] * flow)


@compiled
def resolve(scheme: Scheme, centre: complex, radius: complex, width: int) -> None:
    """solution = (z - K)^-1 c(0), at z = centre + radius. The first pass takes K as fixed; the second adds its part."""
    size = scheme.size * width
    z = centre + radius
    residual = packs(scheme.residual)
    solution = packs(scheme.solution)
    _factorise(scheme, centre, radius)
    clear(solution, 2 * size)
    for attempt in range(2 + _REFINEMENTS * scheme.cyclic):
        refining = attempt >= 2
        clear(residual, 2 * size)
        clear(packs(scheme.carried), 2 * size)
        if attempt != 1:
            copy(packs(scheme.start), residual, size)
        for e in range(size if refining else 0):
            residual[e] -= z.real * solution[e] - z.imag * solution[size + e]
            residual[size + e] -= z.real * solution[size + e] + z.imag * solution[e]
        for part in range(2 if attempt else 0):
            _add_flows(scheme, part, 1.0 if refining else 0.0, width)
        add_multiple(1.0, packs(scheme.carried), residual, 2 * size)
        _correct(scheme, width)
