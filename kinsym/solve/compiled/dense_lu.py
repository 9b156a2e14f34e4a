"""Real LU factors of a dense matrix, with the pivots on the diagonal, in square tiles a wide pack across.

The matrix is stored as *panels*: each has eight columns, and a wide pack for every row. Right-hand sides are a panel
too, so the top of each new panel of U is found by the same forward substitution as a solution is. Nearly all the work
is products of tiles, which stay in registers. This is Crout's form: U has a unit diagonal. A pivot is stored as its
reciprocal, and the part of U in the tiles on the diagonal is kept apart, in `upper`.

Golub and Van Loan, Matrix Computations, section 3.2, for the left-looking and block forms of LU.
"""

from __future__ import annotations

from kinsym.native.dialect import compiled, from_index, wide_packs
from kinsym.native.struct import WIDE_LANES, Vector
from kinsym.solve.structs import Tail

SIDE = WIDE_LANES
_TILE = SIDE * SIDE


@compiled
def _subtract_products(tail: Tail, i: int, first: int, last: int, panel: Vector) -> None:
    """The panel's tile i loses the factors' tile (i, k) times its own tile k, for k from first to before last."""
    x = wide_packs(from_index(panel, i * _TILE))
    x0, x1, x2, x3, x4, x5, x6, x7 = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    for k in range(first, last):
        for column in range(SIDE):
            weights = from_index(tail.panels[k], i * _TILE + column)
            known = wide_packs(panel)[k * SIDE + column]
            x0 -= weights[0] * known
            x1 -= weights[SIDE] * known
            x2 -= weights[2 * SIDE] * known
            x3 -= weights[3 * SIDE] * known
            x4 -= weights[4 * SIDE] * known
            x5 -= weights[5 * SIDE] * known
            x6 -= weights[6 * SIDE] * known
            x7 -= weights[7 * SIDE] * known
    x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7] = x0, x1, x2, x3, x4, x5, x6, x7


@compiled
def _substitute_down(tail: Tail, tiles: int, panel: Vector) -> None:
    """Through the first so many tiles. The rest only lose what those contribute."""
    x = wide_packs(panel)
    for i in range(tail.tiles):
        _subtract_products(tail, i, 0, min(i, tiles), panel)
        for row in range(i * SIDE, (i + 1) * SIDE if i < tiles else 0):
            weights = from_index(tail.panels[i], row * SIDE)
            left = x[row]
            for column in range(row % SIDE):
                left -= weights[column] * x[i * SIDE + column]
            x[row] = left * weights[row % SIDE]


@compiled
def factorise_tail(tail: Tail) -> None:
    for j in range(tail.tiles):
        panel = tail.panels[j]
        _substitute_down(tail, j, panel)
        for column in range(SIDE):
            r = j * SIDE + column
            reciprocal = 1.0 / panel[r * SIDE + column]
            for later in range(SIDE):
                tail.upper[r * SIDE + later] = panel[r * SIDE + later] * reciprocal if later > column else 0.0
            panel[r * SIDE + column] = reciprocal
            upper = wide_packs(tail.upper)[r]
            for row in range(r + 1, tail.tiles * SIDE):
                wide_packs(panel)[row] -= panel[row * SIDE + column] * upper


@compiled
def solve_tail(tail: Tail, panel: Vector) -> None:
    x = wide_packs(panel)
    _substitute_down(tail, tail.tiles, panel)
    for i in range(tail.tiles - 1, -1, -1):
        _subtract_products(tail, i, i + 1, tail.tiles, panel)
        for row in range((i + 1) * SIDE - 1, i * SIDE - 1, -1):
            left = x[row]
            for column in range(SIDE - 1, row % SIDE, -1):
                left -= tail.upper[row * SIDE + column] * x[i * SIDE + column]
            x[row] = left
