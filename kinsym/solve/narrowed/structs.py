"""What Python shares with the compiled operator of a narrowed run."""

from __future__ import annotations

from kinsym.native.struct import Indices, Routine, Struct
from kinsym.solve.structs import Run
from kinsym.solve.workspace import equip_limits


class Narrowing(Struct):
    solve: Routine
    outer: Run
    inner: Run  # it has the outer one's inputs and times, and no signals
    lanes: Indices  # for each of the inner run's, the same lane of the outer one
    count: int

    def equip(self) -> None:
        equip_limits(self.outer)
