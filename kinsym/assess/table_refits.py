"""Many refits of a table in one compiled call. A small refit takes less time than Python would need to start it."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from kinsym.arrays import Floats
from kinsym.estimate.descent import new_descent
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
        descent = new_descent(problem, problem.options.rtol, self.patience, MOST_ITERATIONS)
        descent.objective = mine.evaluator.objective
        mine.refitting = Refitting(descend=ESTIMATOR.addresses["descend"], descent=descent, start=self.start)
