"""Minimise an Objective, or anything else that can be linearised. `compiled/marquardt.py` has the method."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.native.routine import Library
from kinsym.objective.kinetics import OBJECTIVE
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.parameters import Parameters
from kinsym.objective.plate import Plate, mostly_zeros
from kinsym.objective.structs import Quadratic
from kinsym.objective.work import work_of_runs, work_of_spectra
from kinsym.objective.workspace import Linearisation, new_quadratic
from kinsym.optimise.coordinates import plain_logarithms
from kinsym.optimise.estimate import Path
from kinsym.optimise.structs import CONVERGED, GOING, STALLED, BoundedStep, Descent, Pattern

MARQUARDT = Library("kinsym.optimise.compiled.marquardt", "the optimiser", "advance", "descend", "full_step", level=1)
MOST_ITERATIONS = 1000
LOOSE_TOLERANCE = 1e-4
SETTLED = 1e-12  # of the loss: with n readings, that leaves sqrt(n) millionths of a standard error to go
_SETTLED_BY_DIFFERENCES = 1e-10  # their error hides anything less
_LONGEST_HISTORY = 100_000
_VECTORS = "values", "lower", "upper", "largest", "sizes", "retreats", "origin", "logarithms"

_idle = threading.local()  # each thread's last Descent: making one takes a tenth of a small fit's time


class Minimum(NamedTuple):
    status: int  # CONVERGED, STALLED, OUT_OF_ITERATIONS or NO_START
    values: Floats
    loss: float
    entries: Floats  # the normal matrix, or those of its entries that a plate has
    eliminated: int
    left_to_gain: float  # by a full Gauss-Newton step
    path: Path
    evaluations: int
    plate: Plate | None = None

    @property
    def normal(self) -> Floats:
        return self.plate.filled(self.entries) if self.plate else self.entries

    @property
    def diagonal(self) -> Floats:
        return self.entries[np.equal(*self.plate.entries)] if self.plate else self.entries.diagonal()

    @property
    def reached(self) -> bool:
        return self.status in (CONVERGED, STALLED)


def minimise(
    objective: Objective,
    start: Floats,
    *,
    held: np.ndarray | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    spectra: Sequence[Floats] | None = None,
    most_iterations: int = MOST_ITERATIONS,
    tolerance: float | None = None,
    settled: float = SETTLED,
    near: bool = False,
    linearise: Callable[[Floats], Linearisation] | None = None,
    pilot: Callable[[Descent], int] | None = None,
) -> Minimum:
    """The parameters flagged in `held` keep their starts, and given `spectra` are held too. `bounds` replace its own.

    It has converged once less than `settled` times the loss is left to gain. `near` says that the start is close, and
    skips the loose phase. `linearise` replaces the objective's own. Without it, and with exact derivatives, the whole
    iteration runs in compiled code. There a `pilot` replaces `descend`, for a caller that may stop early.
    """
    exact = objective.kinetics.exact
    tolerance = tolerance or objective.kinetics.rtol
    role = "plate" if objective.plate else "descent"  # a plate's descents alternate with those of its wells
    descent = prepared_descent(objective, tolerance, settled, most_iterations, _idle.__dict__.pop(role, None))
    if (plate := objective.plate) and linearise:
        plate = None
        descent.model.pattern = _full_pattern(len(start))
    if bounds is not None:
        descent.lower[:], descent.upper[:] = bounds
    if held is not None:
        descent.lower[held] = descent.upper[held] = start[held]
    compiled = exact and linearise is None and not (workspace := objective.workspace()).flickers
    if compiled:
        workspace.give_spectra(spectra)
        descent.trial = workspace.quadratic
        descent.context = workspace.evaluation.address
        descent.trial.values[:] = start
    else:
        descent.trial = new_quadratic(start.astype(float))
    loose = compiled and not near and descent.precision >= tolerance
    descent.trial.tolerance = max(tolerance, LOOSE_TOLERANCE) if loose else tolerance
    status = GOING
    while status <= GOING:
        if status < GOING:
            workspace.runs.equip(status)
        if not compiled:
            _fill(descent.trial, linearise or (lambda values: objective.linearise(values, tolerance, spectra, False)))
            status = MARQUARDT.entries["advance"](descent.address)
        elif pilot:
            status = pilot(descent)
        else:
            before = descent.evaluations
            status = MARQUARDT.entries["descend"](descent.address)
            if allowance := objective.kinetics.allowance:
                solves = descent.evaluations - before
                runs = work_of_runs(workspace.runs.courses, descent.trial.work, solves)
                allowance.charge(runs + solves * work_of_spectra(objective.mixtures))
    path = Path(descent.history[: descent.iterations + 1].copy())
    values, loss = (descent.values, descent.loss) if len(path) else (start, np.inf)
    normal = descent.model.normal[plate.entries] if plate else descent.model.normal.copy()
    found = Minimum(
        status, values.copy(), loss, normal, descent.eliminated, descent.left_to_gain, path, descent.evaluations, plate
    )
    _idle.__dict__[role] = descent
    return found


def prepared_descent(
    objective: Objective, tolerance: float, settled: float, most_iterations: int, used: Descent | None = None
) -> Descent:
    """It lacks only its trial and context. A `used` one is taken again if it is of the right size."""
    parameters = objective.parameters
    size = len(parameters)
    most_iterations = min(most_iterations, _LONGEST_HISTORY)
    descent = used
    if descent is None or descent.model.size != size or len(descent.history) <= most_iterations:
        descent = Descent(
            evaluate=OBJECTIVE.addresses["evaluate"],
            model=new_bounded_step(np.zeros(size), mostly_zeros(size, size)),
            history=np.empty((max(most_iterations, MOST_ITERATIONS) + 1, size + 1)),
            **{name: np.empty(size) for name in _VECTORS},
        )
    if vars(descent).get("kinds") is not parameters.kinds:  # else they are those of the last descent
        logarithms = plain_logarithms(objective.system)
        descent.logarithms[:] = [logarithms.get(name, 0.0) for name in parameters.quantities]
        descent.kinds = parameters.kinds
    if objective.plate:
        descent.model.pattern = _plate_pattern(objective.plate)
    descent.lower[:] = parameters.lower
    descent.upper[:] = parameters.upper
    descent.data_norm = objective.squared_norm**0.5
    descent.offset = objective.offset
    descent.least_error = objective.least_error
    descent.precision = objective.kinetics.precision(tolerance)
    descent.tolerance = tolerance
    descent.settled = settled if objective.kinetics.exact else max(settled, _SETTLED_BY_DIFFERENCES)
    descent.most_iterations = most_iterations
    descent.iterations = -1
    descent.evaluations = 0
    return descent


def _fill(trial: Quadratic, linearise: Callable[[Floats], Linearisation]) -> None:
    try:
        with np.errstate(all="ignore"):
            found = linearise(trial.values)
    except UNSOLVABLE:
        trial.loss = np.nan
    else:
        trial.loss = found.loss
        trial.gradient[:] = found.gradient
        trial.normal[:] = found.normal
        trial.eliminated = found.eliminated


def new_bounded_step(gradient: Floats, normal: Floats) -> BoundedStep:
    size = len(gradient)
    return BoundedStep(
        size=size,
        gradient=gradient,
        normal=normal,
        pattern=_full_pattern(size),
        factors=mostly_zeros(size, size),
        **{name: np.zeros(size) for name in ("scaling", "lowest", "highest", "step", "feasible")},
        **{name: np.zeros(size, dtype=np.int64) for name in ("pinned", "nonzero")},
    )


@functools.lru_cache(maxsize=16)
def _full_pattern(size: int) -> Pattern:
    every = np.arange(size, dtype=np.int64)
    return Pattern(columns=every, first=0 * every, diagonal=every, end=np.full_like(every, size))


@functools.lru_cache(maxsize=4)
def _plate_pattern(plate: Plate) -> Pattern:
    rows, columns = plate.entries
    edges = np.searchsorted(rows, np.arange(plate.size + 1))
    return Pattern(columns=columns, first=edges[:-1], diagonal=np.flatnonzero(rows == columns), end=edges[1:], sparse=1)


def bounded_minimum(
    values: Floats, gradient: Floats, normal: Floats, parameters: Parameters, chosen: slice = slice(None)
) -> tuple[Floats, float]:
    """Where one undamped step leads within the bounds of the `chosen` parameters, and the gain that it predicts."""
    lower, upper = parameters.lower[chosen], parameters.upper[chosen]
    model = new_bounded_step(np.ascontiguousarray(gradient), np.ascontiguousarray(normal))
    model.lowest[:] = lower - values
    model.highest[:] = upper - values
    MARQUARDT.entries["full_step"](model.address)
    moved = np.where(
        model.step == model.lowest, lower, np.where(model.step == model.highest, upper, values + model.step)
    )
    return np.clip(moved, lower, upper), model.predicted


def predicted_gain(step: Floats, gradient: Floats, normal: Floats) -> float:
    return float(step @ (2 * gradient - normal @ step))
