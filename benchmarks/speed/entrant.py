"""A solver of rate equations at one choice of settings, and the search for the tolerance that it needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.speed.problem import Problem, Solution
from benchmarks.speed.timing import Trial
from kinsym.base.arrays import Floats
from kinsym.base.errors import SolveError

WANTED_ERROR = 1e-7
TOLERANCES = tuple(10 ** (-third / 3) for third in range(9, 37))  # 1e-3 to 1e-12
USUAL_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Entrant:
    name: str
    build: Callable[[float], Callable[[Floats], Any]]  # a tolerance gives a function of the factors
    tolerances: Sequence[float] = TOLERANCES
    exact: bool = True  # finite differences are not held to the wanted error
    read: Callable[[Any], Solution] = lambda solution: solution  # not timed
    plotted: bool = True


def sweep(entrant: Entrant, problem: Problem, tolerances: Sequence[float]) -> Iterator[Trial]:
    """A trial of one solve at each tolerance at which the solver gets through."""
    for tolerance in tolerances:
        solve = entrant.build(tolerance)
        try:
            error = problem.error(entrant.read(solve(problem.truth)))
        except (RuntimeError, SolveError):
            continue
        valid = error <= WANTED_ERROR if entrant.exact else math.isfinite(error)
        yield Trial(entrant.name, partial(solve, problem.truth), tolerance, error, valid=valid)


@cache
def calibrate(entrant: Entrant, problem: Problem) -> Trial:
    """The trial at the loosest tolerance that gives the wanted error, or else the most accurate one."""
    tried = []
    for trial in sweep(entrant, problem, entrant.tolerances if entrant.exact else [USUAL_TOLERANCE]):
        if trial.valid:
            return trial
        tried.append(trial)
    if not tried:
        raise RuntimeError(f"{entrant.name} fails on {problem.name} at every tolerance")
    return min(tried, key=lambda trial: trial.error or 0.0)


def loosest(
    name: str,
    solve: Callable[[float], Floats],
    reference: Floats,
    peaks: Floats,
    wanted: float,
    tolerances: Sequence[float] = TOLERANCES,
) -> Trial:
    """As `calibrate`, for a solver of the concentrations alone, which is given its tolerance."""
    tried = []
    for tolerance in tolerances:
        try:
            error = float(np.max(np.abs(solve(tolerance) - reference) / peaks))
        except (RuntimeError, SolveError):
            error = math.inf
        tried.append(Trial(name, partial(solve, tolerance), tolerance, error, valid=error <= wanted))
        if error <= wanted:
            break
    return min(tried, key=lambda trial: trial.error or 0.0)


@dataclass(frozen=True)
class Differences:
    """Sensitivities by forward differences, for a solver that gives only the states."""

    states: Callable[[Floats], Floats]
    tolerance: float

    def __call__(self, factors: Floats) -> Solution:
        centre = self.states(factors)
        return centre, self.sensitivities(factors, centre)

    def sensitivities(self, factors: Floats, centre: Floats) -> Floats:
        step = math.sqrt(self.tolerance)
        moved = [self.states(row) for row in factors * np.exp(step * np.eye(len(factors)))]
        return (np.dstack(moved) - centre[..., None]) / step
