"""From a finished search to one Estimate, with its rivals: the distinct optima that fit about as well.

The search's optima are polished on the whole data, and those that share a valley count as one. Between equal fits
the data cannot decide, so fixed conventions do, and the answer does not depend on the seed. The rules are our own.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.methods import METHODS
from kinsym.methods.gauss_newton import GAUSS_NEWTON, least_squares
from kinsym.objective.objective import Objective
from kinsym.objective.structs import POSITIVE
from kinsym.optimise.estimate import Estimate, Path
from kinsym.optimise.marquardt import MOST_ITERATIONS
from kinsym.optimise.twins import preferred_twin
from kinsym.search.fresh_start import by_own_method, completed, note_start
from kinsym.search.loose_fit import loose_fit
from kinsym.search.multistart import Search
from kinsym.search.optima import Optimum, Resolution, polish
from kinsym.search.pulse import pulse_of
from kinsym.search.scales.design import design
from kinsym.search.thinning import thinned

_MOST_RIVALS = 5
_MOST_COMPARED = 12  # each comparison of two optima may cost three fits
_POINTS_FOR_SCALES = 8  # of a design that is to give one guess and the parameters' rough sizes
_PLAINLY_WORSE = 25  # variances
_BEYOND = 10  # times the design's largest value: the data's scales did not suggest such a constant


def from_one_guess(objective: Objective, options: Options) -> Estimate:
    """For starts=1: the design's sensible guess stands in for the missing starts."""
    points = design(objective, _POINTS_FOR_SCALES, np.random.default_rng(0), pulse_of(objective))
    loose = loose_fit(objective, points)
    start = completed(loose, points[0], objective.parameters.start)
    estimate = METHODS[options.method].estimate(objective, start, options)
    if options.method == "gauss-newton":
        return preferred_twin(objective, estimate)
    note_start(objective, estimate, "guess", start)
    return estimate


def from_search(objective: Objective, options: Options) -> Estimate:
    method = METHODS[options.method]
    pulse = pulse_of(objective)
    search = Search(thinned(objective, pulse.onsets if pulse else ()), options, pulse)
    search.run()
    if not search.optima:
        return method.estimate(objective, search.guess, options)  # which says why nothing could be computed
    best, *others = _distinct(objective, search)
    estimate = _finished(objective, best, options.max_iterations)
    estimate.rivals = [Estimate(each.values, each.loss, each.converged, _history(each.path)) for each in others]
    symmetric = options.prior is None
    if symmetric and np.isnan(objective.parameters.start).any():
        estimate = preferred_twin(objective, estimate)
    names = objective.parameters.names
    rivals = estimate.rivals
    if options.method != "gauss-newton":
        estimate = by_own_method(objective, search, estimate)
    estimate.extras["search"] = {
        "starts": len(search.ends),
        "reached_best": max(search.reached_best(), 1),  # one of them led there, if only by way of its neighbourhood
        "other_optima": [
            {"ssq": float(each.loss), "parameters": dict(zip(names, each.values.tolist(), strict=True))}
            for each in rivals
        ],
    }
    return estimate


def _history(path: Floats) -> Path:
    return Path(np.column_stack([path, np.full(len(path), math.nan)]))


def _finished(objective: Objective, optimum: Optimum, allowed: int | None) -> Estimate:
    """The usual fit has the last word, so that convergence means what it always does."""
    left = MOST_ITERATIONS if allowed is None else max(allowed + 1 - len(optimum.path), 0)
    estimate = least_squares(objective, optimum.values, left)
    return replace(estimate, history=[*_history(optimum.path[:-1]), *estimate.history])


def _distinct(objective: Objective, search: Search) -> list[Optimum]:
    """The optimum to report, then those that fit about as well."""
    missed = search.pulse is not None and search.pulse.missed
    own = [] if missed else _from_given_starts(objective, search.options)
    optima = search.optima
    if search.objective is not objective:
        optima = _unlike(search, _worth_refitting(search))
        polished = run_all(
            partial(polish, objective, search.options.max_iterations),
            optima[:_MOST_COMPARED],
            search.options,
            "best fits",
        )
        optima = sorted(polished, key=lambda each: each.loss)
    resolution = Resolution(objective, min([*own, *optima], key=lambda each: each.loss))
    good = [each for each in _unlike(search, optima) if each.loss <= resolution.about_as_good]
    tied = sorted(
        (each for each in good if each.loss <= resolution.equal), key=lambda each: _distance_from_guess(search, each)
    )
    ranked = [*(each for each in own if each.loss <= resolution.equal), *tied, *good[len(tied) :]]
    found = ranked[:1]
    for optimum in ranked[1:_MOST_COMPARED]:
        wanted = optimum.converged and len(found) <= _MOST_RIVALS
        if wanted and not any(resolution.same(each, optimum) for each in found):
            found.append(optimum)
    equal = [each for each in found if each.loss <= resolution.equal]
    if not (own and found[0] is own[0]):
        found[: len(equal)] = sorted(equal, key=lambda each: _tie_break(search, each))
    return found


def _worth_refitting(search: Search) -> list[Optimum]:
    """To all the data. Under chirp that is costly, and a fit that is plainly worse on a part is not worth it."""
    if not search.objective.spectral.chirped:
        return search.optima
    variance = Resolution(search.objective, search.optima[0]).variance
    return [each for each in search.optima if each.loss <= search.optima[0].loss + _PLAINLY_WORSE * variance]


def _unlike(search: Search, optima: list[Optimum]) -> list[Optimum]:
    """Without those that `twins` can make from a better one."""
    if not search.valleys.interchangeable.any():
        return optima
    found = list[Optimum]()
    for optimum in optima:
        if not any(search.valleys.is_at(optimum, each) for each in found):
            found.append(optimum)
    return found


def _from_given_starts(objective: Objective, options: Options) -> list[Optimum]:
    """Where a fit with no search would have ended."""
    start = objective.parameters.start
    if not np.isnan(start).any():
        with suppress(FitError):
            estimate = GAUSS_NEWTON.estimate(objective, start, options)
            path = np.array([each.values for each in estimate.history])
            normal = objective.linearise(estimate.values).normal
            return [Optimum(estimate.loss, estimate.values, normal, estimate.converged, path)]
    return []


def _distance_from_guess(search: Search, optimum: Optimum) -> tuple[bool, float]:
    """Of the points along a flat valley, the one to report is the nearest to the sensible guess."""
    sizes = np.maximum(np.abs([optimum.values, search.guess]), 1e-300)
    return not optimum.converged, float(np.square(np.diff(np.log(sizes), axis=0)).sum())


def _tie_break(search: Search, optimum: Optimum) -> tuple[float, ...]:
    """Decides between equal fits whatever the seed: near any starts given, the usual signs, the earlier step faster."""
    parameters = search.objective.parameters
    values = optimum.values
    kinetic = search.kinetic
    given = np.abs(np.nan_to_num(parameters.start))
    sizes = np.abs(search.scales)
    decades = np.log10(np.maximum(np.abs(values), 1e-300))
    distance = np.abs(decades - np.log10(np.maximum(given, 1e-300)))[given > 0].sum()
    reversed_signs = (values * search.guess < 0) & kinetic & (parameters.kinds != POSITIVE)
    beyond = (np.abs(values) > _BEYOND * sizes.max(axis=0)) & kinetic
    slowness = -decades[kinetic].round(2)  # rounded, as the distance is, so that the last digits decide nothing
    return not optimum.converged, round(distance, 1), reversed_signs.sum(), beyond.sum(), *slowness
