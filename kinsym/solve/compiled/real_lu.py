"""Newton's systems for a large network whose factors fill in: one real factorisation in place of three complex ones.

With the real shift g and M = g - h J, the inverse of (eigenvalue - h J) is u / (g + (eigenvalue - g) u) at the matrix
u = g inverse(M). A mode that decays has u between 0 and 1, and there a polynomial of four terms is within 3 % of that
fraction, which is near enough to steer Newton's iteration. Each term costs a substitution, and the factors cost a
twelfth of the complex ones. The polynomial is exact at u = 0 and u = 1, so the fastest modes and the conserved totals
are solved for exactly, and the iteration converges for every mode that does not grow. The method is our own, akin to
the single-Newton iterations for implicit Runge-Kutta methods.

M's first rows and columns, the *head*, are eliminated in a sparse pattern and stored as in `sparse_lu`. What is left,
the *tail*, is nearly full, and goes to `dense_lu`. Unknowns are numbered here by their place in the elimination.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial

from kinsym.native.dialect import compiled, from_index, packs, wide_packs, wide_zeros
from kinsym.native.struct import LANES, WIDE_LANES
from kinsym.solve.compiled.collocation import EIGENVALUES, PAIRS, REAL_SHIFT
from kinsym.solve.compiled.dense_lu import SIDE, factorise_tail, solve_tail
from kinsym.solve.compiled.halves import doubled, joined, swapped
from kinsym.solve.compiled.sparse_lu import CANCELLED
from kinsym.solve.structs import DONE, Radau, Solver

_TERMS = 4
_ZEROS = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)  # Chebyshev's, which are stretched to reach both ends
_U = (1 + _ZEROS / _ZEROS[0]) / 2
_FRACTIONS = REAL_SHIFT / (REAL_SHIFT + np.outer(_U, EIGENVALUES - REAL_SHIFT))
# By term and eigenvalue, the weights on inverse(M), its square and so on.
_WEIGHTS = np.linalg.solve(polynomial.polyvander(_U / REAL_SHIFT, _TERMS - 1), _FRACTIONS)
_REAL = _WEIGHTS.real.copy()
_IMAGINARY = _WEIGHTS.imag.copy()


@compiled
def _eliminate(solver: Solver, r: int) -> None:
    """Leaves in `row` what the head's rows make of row r."""
    radau = solver.radau
    row = radau.row
    for place in range(radau.tail.head, radau.size if r >= radau.tail.head else 0):
        row[place] = 0.0
    for e in range(radau.starts[r], radau.starts[r + 1]):
        row[radau.columns[e]] = -radau.jacobian[e]
    if radau.order[r] < solver.species:
        row[r] += REAL_SHIFT
    for e in range(radau.starts[r], radau.diagonals[r]):
        j = radau.columns[e]
        element = row[j]
        radau.factors[e] = -element * radau.factors[radau.diagonals[j]]
        for u in range(radau.diagonals[j] + 1, radau.starts[j + 1]):
            row[radau.columns[u]] += element * radau.factors[u]


@compiled
def _check_pivot(solver: Solver, r: int, reciprocal: float) -> None:
    radau = solver.radau
    e = radau.diagonals[r]
    while radau.columns[e] < r:  # a row of the tail has only its first column there
        e += 1
    solver.roundings += CANCELLED * abs(radau.jacobian[e] * reciprocal) > 1.0
    radau.grows |= not reciprocal > 0.0


def factorise(solver: Solver) -> int:
    radau = solver.radau
    tail = radau.tail
    for r in range(tail.head):
        _eliminate(solver, r)
        reciprocal = radau.factors[radau.diagonals[r]] = 1.0 / radau.row[r]
        for e in range(radau.diagonals[r] + 1, radau.starts[r + 1]):
            radau.factors[e] = -reciprocal * radau.row[radau.columns[e]]
        _check_pivot(solver, r, reciprocal)
    for r in range(tail.tiles * SIDE):
        _eliminate(solver, tail.head + r)
        for j in range(tail.tiles):
            wide_packs(tail.panels[j])[r] = wide_packs(from_index(radau.row, tail.head))[j]
    factorise_tail(tail)
    for r in range(tail.tiles * SIDE):
        _check_pivot(solver, tail.head + r, tail.panels[r // SIDE, r * SIDE + r % SIDE])
    return DONE


@compiled
def _substitute(radau: Radau) -> None:
    """Multiplies the tail's `solution` by inverse(M)."""
    tail = radau.tail
    x = wide_packs(tail.solution)
    for r in range(radau.size):
        accumulated = x[r]
        for e in range(radau.starts[r], radau.diagonals[r]):
            accumulated += radau.factors[e] * x[radau.columns[e]]
        x[r] = accumulated
    solve_tail(tail, from_index(tail.solution, tail.head * WIDE_LANES))
    for r in range(tail.head - 1, -1, -1):
        accumulated = wide_zeros()
        for e in range(radau.starts[r + 1] - 1, radau.diagonals[r] - 1, -1):
            accumulated += radau.factors[e] * x[radau.columns[e]]
        x[r] = accumulated


@compiled
def _pair_of(solver: Solver, group: int, lane: int) -> int:
    """A group is a wide pack of the corrections. With no derivatives to carry, one holds the values of all pairs."""
    return min(lane % LANES, PAIRS - 1) if solver.values_only else group % PAIRS


@compiled
def _place_of(solver: Solver, group: int, lane: int) -> int:
    """In a species' row of the corrections."""
    if solver.values_only:
        return _pair_of(solver, group, lane) * WIDE_LANES + lane // LANES * LANES
    return group * WIDE_LANES + lane


@compiled
def _add_term(solver: Solver, group: int, term: int, is_first: bool) -> None:
    radau = solver.radau
    for lane in range(LANES):
        radau.shifts[lane] = _REAL[term, _pair_of(solver, group, lane)]
        radau.shifts[LANES + lane] = _IMAGINARY[term, _pair_of(solver, group, lane)]
    real = doubled(packs(radau.shifts)[0])
    imaginary = joined(0.0 - packs(radau.shifts)[1], packs(radau.shifts)[1])
    x = wide_packs(radau.tail.solution)
    for r in range(radau.size):
        given = wide_packs(radau.tail.given)[r]
        kept = wide_zeros() if is_first or radau.order[r] >= solver.species else x[r]
        x[r] = kept + real * given + imaginary * swapped(given)


def solve(solver: Solver, is_estimate: int) -> int:
    """In place, as `sparse_lu.substitute` does. An estimate of the error needs no more than inverse(M) itself."""
    radau = solver.radau
    tail = radau.tail
    row = PAIRS * solver.width * WIDE_LANES
    gathered = tail.solution if is_estimate else tail.given
    groups = solver.width if is_estimate else PAIRS if solver.leading else PAIRS * solver.width
    for group in range(1 if solver.values_only else groups):
        for lane in range(WIDE_LANES):
            place = _place_of(solver, group, lane)
            for r in range(radau.size):
                gathered[r * WIDE_LANES + lane] = radau.corrections[radau.order[r] * row + place]
        for term in range(0 if is_estimate else _TERMS - 1, -1, -1):  # Horner's rule
            if not is_estimate:
                _add_term(solver, group, term, term == _TERMS - 1)
            _substitute(radau)
        for lane in range(WIDE_LANES):
            place = _place_of(solver, group, lane)
            for r in range(radau.size):
                radau.corrections[radau.order[r] * row + place] = tail.solution[r * WIDE_LANES + lane]
    return DONE
