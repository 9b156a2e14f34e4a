"""Starting points near a good optimum, for the ways in which kinetic fits usually miss a better one."""

from __future__ import annotations

import itertools

import numpy as np

from kinsym.arrays import Flags, Floats
from kinsym.estimate.problem import Problem
from kinsym.estimate.starts.optima import Optimum


def idle_in(optimum: Optimum, variance: float) -> Flags:
    """The parameters whose doubling the data would not notice: a step that has died out, or become instant."""
    return optimum.normal.diagonal() * optimum.values**2 <= variance


def exchanged(values: Floats, points: Floats, movable: Flags, most: int, rng: np.random.Generator) -> list[Floats]:
    """Two constants change places. Each is measured by its own typical size in the design, so any two can."""
    typical = np.exp(np.log(np.maximum(np.abs(points), 1e-300)).mean(axis=0))
    pairs = list(itertools.combinations(np.flatnonzero(movable).tolist(), 2))
    found = []
    for index in rng.permutation(len(pairs))[:most].tolist():
        a, b = pairs[index]
        ratio = typical[a] / typical[b]
        ratio = 1.0 if 0.5 < ratio < 2 else ratio
        found.append(values.copy())
        found[-1][[a, b]] = values[b] * ratio, values[a] / ratio
    return found


def redrawn(values: Floats, points: Floats, idle: Flags, rng: np.random.Generator) -> list[Floats]:
    """For each of the design's points, the idle parameters from it, and a few of the others."""
    shares = rng.uniform(0, 0.6, (len(points), 1))
    chosen = rng.random(points.shape) < np.where(idle, 0.8, shares)
    chosen[np.arange(len(points)), np.arange(len(points)) % len(values)] = True
    return list(np.where(chosen, points, values))


def recombined(problem: Problem, candidates: list[Floats]) -> list[Floats]:
    """The first candidate, with each experiment's local parameters from whichever candidate fits that one best."""
    own = [
        np.array([j for j in used if "@" in problem.parameters.names[j]], int)
        for used in problem.parameters.of_experiment
    ]
    if len(own) < 2 or not any(map(len, own)):
        return []
    misfits = np.array([_misfits(problem, values) for values in candidates])
    values = candidates[0].copy()
    for locals_, winner in zip(own, misfits.argmin(axis=0), strict=True):
        values[locals_] = candidates[winner][locals_]
    return [values]


def _misfits(problem: Problem, values: Floats) -> Floats:
    found = np.zeros(len(problem.experiments))
    for index, (experiment, fitted) in enumerate(zip(problem.experiments, problem.predict(values), strict=True)):
        for measured, model in ((experiment.table, fitted.table), (experiment.spectra, fitted.spectra)):
            if measured is not None and model is not None:
                sigma = 1.0 if measured.sigma is None else measured.sigma
                found[index] += np.nansum(((measured.values - model) / sigma) ** 2)
    return found
