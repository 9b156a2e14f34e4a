"""What a kernel calls, with the place of a mixture's header in its scratch."""

from __future__ import annotations

from kinsym.codegen.speciation import CURVE, SOLVE, STRUCT
from kinsym.native.dialect import call, compiled
from kinsym.native.struct import Vector


@compiled
def equilibrate(scratch: Vector, header: int) -> None:
    call(int(scratch[header + SOLVE]), int(scratch[header + STRUCT]))


@compiled
def curve(scratch: Vector, header: int, first: int, second: int) -> None:
    call(int(scratch[header + CURVE]), int(scratch[header + STRUCT]), first, second)
