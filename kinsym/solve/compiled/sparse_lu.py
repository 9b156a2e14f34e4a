"""Complex LU factors of (eigenvalue - h J) in a fixed sparse pattern, with the pivots on the diagonal.

They only steer Newton's iteration. A poor pivot makes it fail, and the shorter step that follows makes the diagonal
dominant, so no row exchanges are needed.

The elimination goes row by row, in the order that `sparsity` has planned. An entry is a pack of real parts and a pack
of imaginary ones, with a lane for each eigenvalue, so all are factorised at once. The spare lane has the real shift,
whose pivots tell whether anything grows. What is stored is the weights of the two substitutions, x_i += sum c_ij x_j
going down and x_i = sum c_ij x_j coming back: -L_ij/U_jj left of the diagonal, 1/U_ii on it, and -U_ij/U_ii after it.
"""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import compiled, magnitude, packs, wide_packs, wide_zeros
from kinsym.native.struct import LANES, WIDE_LANES
from kinsym.solve.compiled.collocation import EIGENVALUES, PAIRS, REAL_SHIFT
from kinsym.solve.compiled.halves import doubled, joined, swapped
from kinsym.solve.structs import Radau, Solver

CANCELLED = 16 * EPSILON  # of the Jacobian's own element: a pivot that is only rounding
_SHIFTS = np.r_[EIGENVALUES.real, REAL_SHIFT, EIGENVALUES.imag, 0.0]


@compiled
def _eliminate(radau: Radau, r: int) -> None:
    """Clears `row` up to its diagonal, and stores the weights that did so."""
    factors = packs(radau.factors)
    row = packs(radau.row)
    for e in range(radau.starts[r], radau.diagonals[r]):
        j = radau.columns[e]
        above = radau.diagonals[j]
        a = row[2 * j]
        b = row[2 * j + 1]
        factors[2 * e] = b * factors[2 * above + 1] - a * factors[2 * above]
        factors[2 * e + 1] = 0.0 - a * factors[2 * above + 1] - b * factors[2 * above]
        real = doubled(a)
        imaginary = joined(0.0 - b, b)
        for u in range(above + 1, radau.starts[j + 1]):
            weight = wide_packs(radau.factors)[u]
            wide_packs(radau.row)[radau.columns[u]] += real * weight + imaginary * swapped(weight)


@compiled
def _divide_by_pivot(radau: Radau, r: int) -> None:
    factors = packs(radau.factors)
    row = packs(radau.row)
    scale = 1.0 / (magnitude(row[2 * r]) + magnitude(row[2 * r + 1]))  # a pivot's square may overflow
    a = row[2 * r] * scale
    b = row[2 * r + 1] * scale
    scale = scale / (a * a + b * b)
    a *= scale
    b *= scale
    wide_packs(radau.factors)[radau.diagonals[r]] = joined(a, 0.0 - b)
    for e in range(radau.diagonals[r] + 1, radau.starts[r + 1]):
        j = radau.columns[e]
        factors[2 * e] = 0.0 - a * row[2 * j] - b * row[2 * j + 1]
        factors[2 * e + 1] = b * row[2 * j] - a * row[2 * j + 1]


@compiled
def factorise(solver: Solver) -> None:
    """A pivot is lost to rounding when an equilibrium is so fast that the shift is nothing beside it."""
    radau = solver.radau
    row = wide_packs(radau.row)
    for lane in range(WIDE_LANES):
        radau.shifts[lane] = _SHIFTS[lane]
    for r in range(radau.size):
        for e in range(radau.starts[r], radau.starts[r + 1]):
            row[radau.columns[e]] = joined(-radau.jacobian[e], 0.0)
        if radau.order[r] < solver.species:
            row[r] += wide_packs(radau.shifts)[0]
        _eliminate(radau, r)
        at = r * WIDE_LANES
        if abs(radau.row[at]) + abs(radau.row[at + LANES]) < CANCELLED * abs(radau.jacobian[radau.diagonals[r]]):
            solver.roundings += 1
        radau.grows |= not radau.row[at + PAIRS] > 0.0
        _divide_by_pivot(radau, r)


@compiled
def substitute(radau: Radau, width: int, groups: int, apart: int) -> None:
    """Solve in place for the first so many groups of three wide packs in each row of `corrections`.

    The three belong to the three eigenvalues if `apart` is 1, and all to the first if it is 0.
    """
    x = wide_packs(radau.corrections)
    factors = radau.factors
    turn = joined(-1.0, 1.0)  # times the swapped halves: a multiplication by i
    for visit in range(2 * radau.size):
        is_down = visit < radau.size
        r = visit if is_down else 2 * radau.size - 1 - visit
        first = radau.starts[r] if is_down else radau.diagonals[r]
        last = radau.diagonals[r] if is_down else radau.starts[r + 1]
        for group in range(groups if first < last else 0):
            i = PAIRS * (radau.order[r] * width + group)
            u = v = w = by_u = by_v = by_w = wide_zeros()  # the sums by the weights' real, then imaginary, parts
            if is_down:
                u, v, w = x[i], x[i + 1], x[i + 2]
            for e in range(first, last):
                j = PAIRS * (radau.unknowns[e] * width + group)
                at = e * WIDE_LANES
                u += factors[at] * x[j]
                v += factors[at + apart] * x[j + 1]
                w += factors[at + 2 * apart] * x[j + 2]
                by_u += factors[at + LANES] * x[j]
                by_v += factors[at + LANES + apart] * x[j + 1]
                by_w += factors[at + LANES + 2 * apart] * x[j + 2]
            x[i] = u + turn * swapped(by_u)
            x[i + 1] = v + turn * swapped(by_v)
            x[i + 2] = w + turn * swapped(by_w)
