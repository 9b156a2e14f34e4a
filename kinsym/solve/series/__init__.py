"""A series: a run whose outputs are those of one inner run, solved again for each row with that row's values."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sized

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import OptionError
from kinsym.native.routine import Library
from kinsym.solve.operators import hand_over
from kinsym.solve.series.structs import Rows
from kinsym.solve.structs import Run, Solver
from kinsym.solve.system import System
from kinsym.solve.workspace import DRIVER

SERIES = Library("kinsym.solve.series.compiled", "the rows of a series", "solve_rows")


def series_run(
    system: System,
    solver: Solver,
    method: str,
    inputs: Floats,
    lanes: Integers,
    by_row: Mapping[str, Floats],
    at: float,
) -> Run:
    """Each row is read at `at`. The run's `times` are the first of `by_row`, and its `derived` the last row's."""
    values = np.column_stack(list(by_row.values()))
    run = system.plain_run(solver, method, inputs, lanes, values[:, 0].copy())
    inner = system.plain_run(solver, method, inputs, lanes, np.array([at]))
    inner.seeds = run.seeds
    inner.derived = run.derived
    rows = Rows(
        solve=DRIVER.addresses["solve"],
        outer=run,
        inner=inner,
        values=values,
        places=np.array([system.inputs[name] for name in by_row], dtype=np.int64),
        varied=len(by_row),
        block=inner.out.size,
        formulas=inner.rounding.size,
    )
    hand_over(run, SERIES.addresses["solve_rows"], rows, inner)
    return run


def failed_row(run: Run, names: list[str]) -> str:
    """The values of the row at which solving it stopped."""
    rows: Rows = vars(run)["operation"][0]
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(names, rows.values[rows.row], strict=True))


def check_simulated(system: System, vary: str | None, amounts: Floats, values: Container[str], logged: Sized) -> None:
    if not vary:
        raise OptionError("at is when each row of a series is read. Name what the series varies with vary.")
    if vary in values:
        raise OptionError(f"{vary} is varied, and is also given one value. Keep one of the two.")
    if np.isinf(amounts).any():
        raise OptionError(f"The values of {vary} must be finite.")
    if system.mechanism.response or len(logged):
        raise OptionError("A series has no course in time for a response or a logged input. Leave out vary.")
