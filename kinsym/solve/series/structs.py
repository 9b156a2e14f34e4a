"""What Python shares with the compiled loop over a series."""

from __future__ import annotations

from kinsym.native.struct import Indices, Matrix, Routine, Struct
from kinsym.solve.structs import Run


class Rows(Struct):
    solve: Routine
    outer: Run
    inner: Run  # it has one time, and the outer one's inputs, lanes and seeds
    values: Matrix  # rows x varied
    places: Indices  # of the varied values among the inputs
    varied: int
    block: int  # the numbers in one row of `out`
    formulas: int  # and of `rounding`
    row: int  # the one being solved
