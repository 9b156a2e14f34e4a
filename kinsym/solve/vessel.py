"""The failure that is a vessel's own."""

from __future__ import annotations

from collections.abc import Mapping

from kinsym.solve.structs import Solver

_DRY = 1e-6  # of the largest volume so far: the solver gets at least this near to the pole of 1/V


def dry_vessel(solver: Solver, volume: str, rows: Mapping[str, int]) -> str | None:
    """The cause of a failure, if it is that there is no volume."""
    row = rows[f"\n{volume}"]
    if (start := solver.point[solver.constants_at + row]) <= 0:
        return f"the vessel's volume {volume} is {start:.6g} at the start. Start with a small volume of solvent."
    if solver.handled[0] and solver.state[row, 0] <= _DRY * solver.peaks[row]:
        return f"the vessel runs dry at t = {solver.t:.6g}. Take less out of it, or start with a larger volume."
    return None
