"""Many refits of a table in one compiled call. A small refit takes less time than Python would need to start it."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from kinsym.arrays import Floats
from kinsym.estimate.descent import _VECTORS
from kinsym.estimate.evaluator import ESTIMATOR
from kinsym.estimate.layout import GOING, Descent
from kinsym.estimate.problem import Problem
from kinsym.native.routine import Library
from kinsym.native.struct import Matrix, Routine, Struct, Vector

REFITTER = Library("kinsym.assess.compiled.refitting", "the bootstrap", "refit")
MOST_ITERATIONS = 200


class Refitting(Struct):
    descend: Routine
    descent: Descent
    vector_cells: int
    start: Vector
    count: int
    done: int
    under_way: int
    # A row for each sample.
    readings: Matrix
    values: Matrix
    ssq: Vector
    normals: Matrix


class TableRefitter:
    """It may be shared between threads, and pickled. Each thread overwrites the readings of a problem of its own."""

    def __init__(self, problem: Problem, start: Floats, patience: float) -> None:
        self.problem, self.start, self.patience, self._mine = problem, start.copy(), patience, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return TableRefitter, (self.problem, self.start, self.patience)

    def refit(self, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """Values, sums of squares (NaN for a failure) and normal matrices, with each row of weighted noise added."""
        mine, count, size = self._mine, len(noise), len(self.start)
        if not hasattr(mine, "refitting"):
            self._equip()
        refitting = mine.refitting
        refitting.count, refitting.done, refitting.under_way = count, 0, 0
        refitting.readings = mine.observed + noise / mine.weights
        refitting.values, refitting.ssq = np.full((count, size), np.nan), np.full(count, np.nan)
        refitting.normals = np.zeros((count, size, size))
        while (status := REFITTER.entries["refit"](refitting.address)) <= GOING:
            if status < GOING:
                mine.evaluator.equip(status)
        return refitting.values, refitting.ssq, refitting.normals

    def _equip(self) -> None:
        mine, problem = self._mine, self.problem.with_experiments(self.problem.experiments)
        mine.evaluator = problem.evaluator(True)
        mine.evaluator.place(self.start, problem.options.rtol)
        tables = [series for series in mine.evaluator.series if series.points]
        mine.observed = np.concatenate([series.observed for series in tables])
        mine.weights = np.concatenate([series.weights for series in tables])
        descent = _descent(problem, self.patience)
        mine.refitting = Refitting(
            descend=ESTIMATOR.addresses["descend"], descent=descent, vector_cells=descent.vectors.size, start=self.start
        )


def _descent(problem: Problem, patience: float) -> Descent:
    evaluator, parameters, size = problem.evaluator(True), problem.parameters, len(problem.parameters)
    evaluator.series[0].run.tolerance = problem.options.rtol
    bounds = {"kinds": parameters.kinds, "lower": parameters.lower, "upper": parameters.upper}
    shapes = {"vectors": _VECTORS, "normal": size, "factors": size}
    return Descent(
        objective=evaluator.objective,
        data_norm=problem.power**0.5,
        precision=problem.system.precision(evaluator.series[0].run),
        tolerance=problem.options.rtol,
        patience=patience,
        most_iterations=MOST_ITERATIONS,
        flags=np.empty(2 * size, dtype=np.int64),
        history=np.empty((MOST_ITERATIONS + 1, size + 1)),
        **bounds | {name: np.zeros((rows, size)) for name, rows in shapes.items()},
    )
