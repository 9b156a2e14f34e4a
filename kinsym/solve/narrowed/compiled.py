"""Solve the inner run of a narrowed one, and fill the outer from it. The lanes that it lacks stay zero."""

from __future__ import annotations

from kinsym.native.dialect import call, compiled
from kinsym.native.struct import LANES
from kinsym.solve.compiled.driver import fill_signals, set_constants
from kinsym.solve.narrowed.structs import Narrowing
from kinsym.solve.structs import DONE, OPERATOR_NEEDS


@compiled
def _spread_states(narrowing: Narrowing) -> None:
    outer = narrowing.outer
    inner = narrowing.inner
    wide = outer.solver.width * LANES
    narrow = inner.solver.width * LANES
    for k in range(outer.count):
        source = inner.out[k]
        target = outer.out[k]
        for lane in range(narrowing.count):
            place = narrowing.lanes[lane]
            for i in range(outer.solver.species):
                target[i * wide + place] = source[i * narrow + lane]


def solve_narrowed(narrowing: Narrowing) -> int:
    outer = narrowing.outer
    inner = narrowing.inner
    solver = outer.solver
    inner.most_steps = outer.most_steps
    inner.tolerance = outer.tolerance
    inner.lane_tolerance = outer.lane_tolerance
    inner.floor = outer.floor
    for lane in range(narrowing.count):
        inner.seeds[lane] = outer.seeds[narrowing.lanes[lane]]
    status = call(narrowing.solve, inner)
    solver.steps = inner.solver.steps
    if status != DONE:
        return status
    _spread_states(narrowing)
    for slot in range(solver.switches_at, solver.constants_at):  # the switches and traces, as a run leaves them
        solver.point[slot] = inner.solver.point[slot]
    solver.wants_limits = 0
    set_constants(outer)
    fill_signals(outer)
    return OPERATOR_NEEDS if solver.wants_limits else DONE
