"""Panels through a measured response whose channels are those of the readings, as in photon counting.

The response is a sum of hats, each of height g_j at the knot j and zero at its neighbours, a distance h away. Let B(u)
be the time course integrated against one hat at u. On a lattice of that spacing,

    y(x_0 + n h) = the sum over j of g_j B(x_0 - knot_0 + (n - j) h),

so each B is found once, by exact Gauss rules, and serves every reading. The sum is taken term by term, and not by a
Fourier transform, which would lose the relative precision of a decay's tail. A reading whose time is off the lattice by
its rounding is taken from a parabola through the three nearest points.
"""

from __future__ import annotations

from kinsym.native.dialect import compiled, filled, from_index, packs
from kinsym.solve.compiled.blocks import clear
from kinsym.solve.response.compiled.quadrature import apply_moments, first_above, tally
from kinsym.solve.response.structs import ABREAST, Convolution, Panels
from kinsym.solve.structs import DONE


@compiled
def _tally_side(convolution: Convolution, start: float, end: float, u: float, side: float) -> None:
    """Of the hat at u, over a panel. `side` is -1 for the half before u, and 1 for that after."""
    rule = convolution.quadrature.short
    h = convolution.lattice.spacing
    low = max(start - u, min(0.0, side * h))
    high = min(end - u, max(0.0, side * h))
    scale = 2.0 / (end - start)
    for q in range(rule.count if high > low else 0):
        along = rule.nodes[q] * (high - low)
        weight = rule.weights[q] * (high - low)
        height = 1.0 - side * (low + along) / h
        y = (low - (start - u) + along) * scale - 1.0
        tally(convolution.quadrature, y, weight * height, weight * side / h, 0.0)


@compiled
def _fill_hats(convolution: Convolution, panels: Panels) -> int:
    """B for n - j, at the place n - j + the last knot. Returns the number of places before the course starts."""
    lattice = convolution.lattice
    size = convolution.solver.species * convolution.solver.width
    h = lattice.spacing
    last = convolution.knot_count - 1
    first = convolution.run.times[0] + convolution.offset[0] - convolution.knots[last]
    block = packs(lattice.block)
    empty = 0
    for m in range(lattice.count + last):
        u = first + m * h
        empty += u + h <= panels.starts[0]
        clear(block, size)
        for p in range(first_above(panels.ends, panels.count, u - h), panels.count):
            if panels.starts[p] >= u + h:
                break
            _tally_side(convolution, panels.starts[p], panels.ends[p], u, -1.0)
            _tally_side(convolution, panels.starts[p], panels.ends[p], u, 1.0)
            apply_moments(convolution, panels.coefficients[p], block, 0)
        for e in range(size):
            packs(lattice.hats[e])[m] = block[e]
    return empty


@compiled
def _sum_hats(convolution: Convolution, e: int, empty: int) -> None:
    """One pack of y. Neighbouring points go together, so that no sum waits for its own last term."""
    lattice = convolution.lattice
    last = convolution.knot_count - 1
    hats = packs(lattice.hats[e])
    heights = convolution.heights
    knots = lattice.knots
    reached = 0
    for n in range(0, lattice.count, ABREAST):
        while reached < lattice.heights and n + last - knots[reached] + ABREAST > empty:
            reached += 1
        first = second = third = fourth = filled(0.0)
        for i in range(reached):
            height = heights[knots[i]]
            terms = from_index(hats, n + last - knots[i])
            first += height * terms[0]
            second += height * terms[1]
            third += height * terms[2]
            fourth += height * terms[3]
        sums = from_index(packs(lattice.sums), n)
        sums[0] = first
        sums[1] = second
        sums[2] = third
        sums[3] = fourth


def add_on_lattice(convolution: Convolution, course: int) -> int:
    lattice = convolution.lattice
    empty = _fill_hats(convolution, convolution.quadrature.panels[course])
    for e in range(convolution.solver.species * convolution.solver.width):
        _sum_hats(convolution, e, empty)
        for k in range(convolution.count):
            for q in range(3):
                packs(convolution.run.out[k])[e] += (
                    lattice.shares[k, q] * packs(lattice.sums)[lattice.middles[k] + q - 1]
                )
    return DONE
