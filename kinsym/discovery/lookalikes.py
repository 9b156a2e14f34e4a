"""Schemes that no data of this kind could tell apart.

Two such schemes fit any readings with the same curves, so only those whose fitted curves coincide are examined. That
alone may be an accident of these readings, as when a step is switched off. So each is given other constants, and the
other must then reproduce its exact curves, under the same conditions and at the same times.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from kinsym.base.parallel import run_all
from kinsym.objective.objective import UNSOLVABLE, Objective, Prediction
from kinsym.optimise.marquardt import minimise
from kinsym.result import Result
from kinsym.search.loose_fit import loose_fit
from kinsym.search.scales.design import design

_COINCIDE = 0.05  # variances, summed over all the readings
_REPRODUCED = 1e-5  # of the signal
_TRIALS = 3  # sets of other constants
_STARTS = 6  # for each
_ITERATIONS = 60


def lookalikes(results: Mapping[str, Result], objectives: Mapping[str, Objective]) -> list[list[str]]:
    """Each scheme is examined against the first whose curves coincide with its own."""
    heads: list[str] = []
    pairs = []
    for name, result in results.items():
        head = next((each for each in heads if _coincide(results[each], result)), None)
        if head is None:
            heads.append(name)
        else:
            pairs.append((head, name))
    if not pairs:
        return []
    tasks = [(objectives[head], objectives[name]) for head, name in pairs]
    alike = run_all(_are_alike, tasks, results[heads[0]]._fit.options, "ties examined")
    groups: dict[str, list[str]] = {}
    for head, name in compress(pairs, alike):
        groups.setdefault(head, [head]).append(name)
    return list(groups.values())


def _coincide(one: Result, other: Result) -> bool:
    fit = one._fit
    distance = 0.0
    for run, own, theirs in zip(fit.objective.experiments, fit.predictions, other._fit.predictions, strict=True):
        for block, first, second in zip((run.table, run.spectra), own, theirs, strict=True):
            if block is not None and first is not None and second is not None:
                apart = (first - second) / (1.0 if block.sigma is None else block.sigma)
                distance += np.square(apart[np.isfinite(block.values)]).sum()
    return bool(distance < _COINCIDE * max(fit.variance, fit.least_variance * fit.points))


def _are_alike(pair: tuple[Objective, Objective]) -> bool:
    rng = np.random.default_rng(0)
    return _reproduces(pair[0], pair[1], rng) and _reproduces(pair[1], pair[0], rng)


def _reproduces(mimic: Objective, original: Objective, rng: np.random.Generator) -> bool:
    points = design(original, _TRIALS, rng, keep_starts=False)
    for point in map(loose_fit(original, points).with_amplitudes, points):
        try:
            exact = _with_readings(mimic, original.predict(point))
        except UNSOLVABLE:
            return False
        starts = design(exact, _STARTS, rng, keep_starts=False)
        loose = loose_fit(exact, starts)
        fits = (minimise(loose.objective, loose.with_amplitudes(each), most_iterations=_ITERATIONS) for each in starts)
        if not any(each.loss <= _REPRODUCED**2 * exact.squared_norm for each in fits):
            return False
    return True


def _with_readings(objective: Objective, predictions: Sequence[Prediction]) -> Objective:
    def filled(block: Any, values: Any) -> Any:
        """What was missing stays so."""
        return block and replace(block, values=np.ascontiguousarray(values + 0 * block.values), censored=None)

    pairs = zip(objective.experiments, predictions, strict=True)
    return objective.replaced(
        [
            replace(run, table=filled(run.table, own.table), spectra=filled(run.spectra, own.spectra))
            for run, own in pairs
        ]
    )
