"""After a run: whether each reading had an equilibrium.

Below a total of zero the species go on smoothly to negative values, for the integrator's sake. Only a whole run shows
whether that is within the totals' errors.
"""

from __future__ import annotations

from kinsym.native.dialect import compiled, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import compute, set_state
from kinsym.solve.structs import DONE, NO_EQUILIBRIUM, Run

_ERRORS = 100.0  # times the tolerance and a total's peak: errors add up over the steps
_LEAST_ERROR = 1e-9  # of that peak. A step of order zero stops within 1e-11 of it
_LEAST_SLOPE = 1e-4  # by a total: a species that is level at zero still errs, to second order


@compiled
def _peak(run: Run, state: int) -> float:
    solver = run.solver
    peak = max(solver.peaks[state], solver.scale)
    for k in range(run.count):
        peak = max(peak, run.out[k, state * solver.width * LANES])
    return peak


@compiled
def _error(run: Run, k: int, row: int) -> float:
    """That the errors of the states may have put into a signal at reading k."""
    solver = run.solver
    partials = solver.signals.partials
    set_state(solver, run.times[k], packs(run.out[k]))
    compute(solver, solver.signals, solver.point)
    size = 0.0
    for e in range(partials.starts[row], partials.starts[row + 1]):
        if 0 < partials.columns[e] <= solver.species:
            size += max(abs(partials.weights[e]), _LEAST_SLOPE) * _peak(run, partials.columns[e] - 1)
    return max(_ERRORS * run.tolerance, _LEAST_ERROR) * size


def check(run: Run) -> int:
    solver = run.solver
    for e in range(solver.equilibrated_count):
        row = solver.equilibrated[e]
        excused = 0.0
        for k in range(run.count):
            concentration = run.out[k, (solver.species + row) * solver.width * LANES]
            if not concentration >= -excused:
                excused = _error(run, k, row)
                if not concentration >= -excused:
                    solver.culprit = row
                    solver.t = run.times[k]
                    return NO_EQUILIBRIUM
    return DONE
