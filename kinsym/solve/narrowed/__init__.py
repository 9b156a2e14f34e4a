"""A run that integrates only the lanes that can move its states.

An offset, a gain or a deviation enters only the signals, so the states' sensitivities to it are zero. An inner run
integrates the other lanes in fewer packs. Its states are spread over the outer run's lanes, and the signals follow.
"""

from __future__ import annotations

import numpy as np

from kinsym.codegen.kernels import Kernels
from kinsym.native.routine import Library
from kinsym.native.struct import padded
from kinsym.solve.narrowed.structs import Narrowing
from kinsym.solve.operators import hand_over
from kinsym.solve.structs import EXPONENTIAL, Run, Solver
from kinsym.solve.system import System
from kinsym.solve.workspace import DRIVER, new_kernel

NARROWED = Library("kinsym.solve.narrowed.compiled", "the lanes of offsets and gains", "solve_narrowed")


def narrow(system: System, run: Run, method: str) -> None:
    """Where that saves a pack, and the run is integrated with no other operator, event, log or equilibrium."""
    kernels = system.kernels
    if run.operator or run.method <= EXPONENTIAL or kernels.events or kernels.lines or kernels.mixtures:
        return
    moving = [place for place in _inputs_of_states(kernels, run.solver) if run.lanes[place]]
    width = padded(1 + len(moving))
    if width == len(run.seeds):
        return
    lanes = np.zeros_like(run.lanes)
    lanes[moving] = 1 + np.arange(len(moving))
    inner = system.plain_run(_inner_solver(system, run.solver, width), method, run.inputs, lanes, run.times)
    run.out[:] = 0.0
    narrowing = Narrowing(
        solve=DRIVER.addresses["solve"],
        outer=run,
        inner=inner,
        lanes=np.append(0, run.lanes[moving]),
        count=1 + len(moving),
    )
    hand_over(run, NARROWED.addresses["solve_narrowed"], narrowing, inner)


def _inner_solver(system: System, outer: Solver, width: int) -> Solver:
    """It has no signals. It is kept with the outer one, so that a thread's runs share it as they do that."""
    solvers: dict[int, Solver] = vars(outer).setdefault("narrower", {})
    if width not in solvers:
        solvers[width] = system.new_solver(width)
        solvers[width].signals = new_kernel(system.kernels, "")
    return solvers[width]


def _inputs_of_states(kernels: Kernels, solver: Solver) -> list[int]:
    """Those behind the start, the doses, or any constant that a function other than the signals holds."""
    slots = set(range(solver.constants_at, solver.derived_at))
    for name, rows in kernels.columns.items():
        if name not in ("constants", "signals"):
            slots.update(*rows)
    constants = enumerate(kernels.columns["constants"], solver.constants_at)
    return sorted({place for slot, places in constants if slot in slots for place in places})
