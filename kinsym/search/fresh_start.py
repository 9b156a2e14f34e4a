"""After a search, the start for a method other than Gauss-Newton, and the verdict on where that method ends.

The search knows the best optimum, but a method that began there would show nothing of its own. So the optimum only
chooses among starts that were drawn without it: the nearest that is clearly no answer, and from which a descent leads
there. If the method misses the optimum it gets another, and at last the optimum itself with every value put well off.
The rules are our own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.base.text import listed
from kinsym.methods import METHODS
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.structs import OUT_OF_ITERATIONS
from kinsym.optimise.twins import exchanged_twins, outside
from kinsym.search.loose_fit import Attempt, LooseFit
from kinsym.search.multistart import Search
from kinsym.search.optima import NEGLIGIBLE, Optimum, Resolution, polish

_APART = math.log(1.5)  # a draw must be this far out in some constant, or it would be the answer by luck
_MOST_EXAMINED = 12  # draws, at a loose fit each: about one more round of the search
_MOST_DRAWS = 2  # that the method is run from, which may be slow
_DISPLACEMENTS = 1.5, 1.1  # factors. The second is for narrow basins, as an oscillation's period has


class _Run(NamedTuple):
    estimate: Estimate
    origin: str
    start: Floats
    worse: bool  # it ended in the basin of a worse optimum
    elsewhere: bool  # or of any other

    def shortfall(self) -> tuple[bool, bool, bool]:
        return self.worse, not self.estimate.converged, self.elsewhere


def completed(loose: LooseFit, point: Floats, given: Floats) -> Floats:
    """With amplitudes that suit its rates, where none were given. With amplitudes alone, that would be the fit."""
    if loose.amplitudes.all():
        return point
    return replace(loose, amplitudes=loose.amplitudes & np.isnan(given)).with_amplitudes(point)


def note_start(objective: Objective, estimate: Estimate, origin: str, start: Floats, attempts: int = 1) -> None:
    values = dict(zip(objective.parameters.names, start.tolist(), strict=True))
    estimate.extras["start"] = {"origin": origin, "parameters": values, "attempts": attempts}


def by_own_method(objective: Objective, search: Search, best: Estimate) -> Estimate:
    """The estimate of the method that the options name. `best` is the search's."""
    options = search.options
    basin = _Basin(objective, best)
    runs = list[_Run]()
    failures = list[FitError]()
    for origin, start in _starts(search, basin):
        try:
            estimate = METHODS[options.method].estimate(objective, start, options)
        except FitError as failure:  # another start may have a solution all the way
            failures.append(failure)
            continue
        # The search knows nothing of a prior, which may rightly favour another optimum.
        place = (False, False) if options.prior is not None else basin.place_of(estimate.values)
        runs.append(_Run(estimate, origin, start, *place))
        if not any(runs[-1].shortfall()) or options.max_iterations is not None:
            break
    if not runs:
        raise failures[0]
    run = min(runs, key=lambda each: (each.shortfall(), each.estimate.loss))
    estimate = run.estimate
    note_start(objective, estimate, run.origin, run.start, len(runs) + len(failures))
    if run.worse:
        _mark_as_worse(objective, estimate, options.method, best.values)
    rivals = [replace(best, rivals=[]), *best.rivals] if run.elsewhere else best.rivals
    if rivals and options.prior is None:  # it may end a little off the optimum, and then has twins of its own
        rivals = outside(exchanged_twins(objective, estimate if run.elsewhere else best), rivals)
    estimate.rivals = rivals
    return estimate


def _mark_as_worse(objective: Objective, estimate: Estimate, method: str, better: Floats) -> None:
    """To settle in a worse optimum than one that is known is not to converge."""
    values = [f"{name} = {value:.4g}" for name, value in zip(objective.parameters.names, better, strict=True)]
    estimate.converged = False
    estimate.trouble = (
        f"{method} missed the best optimum: the search for starts found a better fit at {listed(values, 8)}. "
        "Start from those values, or use method='gauss-newton'."
    )


class _Basin:
    """That of the search's best optimum."""

    def __init__(self, objective: Objective, best: Estimate) -> None:
        self.objective = objective
        self.best = best
        self.optimum = self._below(best.values)
        self.resolution = Resolution(objective, self.optimum)

    def _below(self, values: Floats) -> Optimum:
        return polish(self.objective, None, Attempt(math.nan, values, OUT_OF_ITERATIONS, values[None], 0))

    def place_of(self, values: Floats) -> tuple[bool, bool]:
        """Whether a descent from here ends at a worse optimum, and whether at any other. It only judges the values."""
        end = self._below(values)
        resolution = self.resolution
        if not end.loss <= resolution.equal + NEGLIGIBLE * resolution.variance:
            return True, True
        return False, not resolution.same(self.optimum, end)


def _starts(search: Search, basin: _Basin) -> Iterator[tuple[str, Floats]]:
    """Each with its origin, as the JSON names it."""
    parameters = basin.objective.parameters
    if not np.isnan(parameters.start).all():
        start = completed(search.loose, search.guess, parameters.start)
        if _leads_there(search, basin, start):
            yield "given", start
    for start in islice(_draws(search, basin), _MOST_DRAWS):
        yield "drawn", start
    values = basin.best.values
    for factor in _DISPLACEMENTS:
        # One factor for all keeps the constants' order, and so the side of any twin.
        start = np.clip(values / factor, parameters.lower, parameters.upper)
        start = np.where(start == values, np.clip(values * factor, parameters.lower, parameters.upper), start)
        yield "displaced", start


def _draws(search: Search, basin: _Basin) -> Iterator[Floats]:
    """Of the design's points, nearest first."""
    amplitudes = search.loose.amplitudes
    compared = amplitudes if amplitudes.all() else ~amplitudes
    sizes = np.log(np.maximum(np.abs(search.scales[:, compared]), 1e-300))
    optimum = np.log(np.maximum(np.abs(basin.best.values[compared]), 1e-300))
    # A constant at zero or far beyond the design would otherwise decide alone.
    gaps = np.abs(sizes - np.clip(optimum, sizes.min(axis=0), sizes.max(axis=0)))
    apart = np.abs(sizes - optimum).max(axis=1) >= _APART
    order = np.square(gaps).sum(axis=1).argsort(kind="stable")
    for point in search.scales[order[apart[order]][:_MOST_EXAMINED]]:
        start = completed(search.loose, point, np.full(len(point), np.nan))
        if basin.objective.loss(start) > basin.resolution.about_as_good and _leads_there(search, basin, start):
            yield start


def _leads_there(search: Search, basin: _Basin, start: Floats) -> bool:
    attempt = search.loose(start)
    return attempt.loss < math.inf and not basin.place_of(attempt.values)[1]
