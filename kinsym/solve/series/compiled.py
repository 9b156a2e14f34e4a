"""The loop over the rows of a series. No varied value is fitted, so a row's sensitivities are its inner run's."""

from __future__ import annotations

from kinsym.native.dialect import call, compiled
from kinsym.solve.series.structs import Rows
from kinsym.solve.structs import DONE


@compiled
def _set_row(rows: Rows, row: int) -> bool:
    """Whether it differs from the row before, as a replicate does not."""
    differs = row == 0
    for k in range(rows.varied):
        differs |= rows.inner.inputs[rows.places[k]] != rows.values[row, k]
        rows.inner.inputs[rows.places[k]] = rows.values[row, k]
    rows.row = row
    return differs


def solve_rows(rows: Rows) -> int:
    outer = rows.outer
    inner = rows.inner
    inner.method = outer.method
    inner.most_steps = outer.most_steps
    inner.tolerance = outer.tolerance
    inner.floor = outer.floor
    steps = 0
    for row in range(outer.count):
        if _set_row(rows, row):
            status = call(rows.solve, inner)
            if status != DONE:
                return status
            steps += inner.solver.steps
        for e in range(rows.block):
            outer.out[row, e] = inner.out[0, e]
        for e in range(rows.formulas):
            outer.rounding[row, e] = inner.rounding[0, e]
    outer.solver.steps = steps
    return DONE
