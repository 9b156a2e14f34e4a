"""Misfit in the tables that is not noise: long runs, neighbours that are alike, replicates that agree too well."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Finding, Fit
from kinsym.assess.residuals import Curve, TableResiduals
from kinsym.assess.significance import (
    Chance,
    Runs,
    autocorrelation,
    chance_after,
    f_tail,
    firsts_of,
    mean_square,
    normal_score,
    runs_of,
)
from kinsym.base.arrays import Floats
from kinsym.base.text import listed
from kinsym.exchange.petab import is_problem
from kinsym.optimise.rank import span_of

_FALSE_ALARMS = 0.007  # for each test, over a whole fit
_FEW = 16  # times, at which runs and autocorrelation can miss even a perfectly smooth misfit
_FEW_RUNS = 0.1  # a chance above which a count is no evidence to cite
_UNEVEN = 2.5  # between two columns' noise levels
TOO_SMALL = "The standard errors assume independent noise, so they are too small."
IN_A_SERIES = "Look for a missing species or step, a wrong stoichiometry or concentration, or dilution."
_IN_TIME = "Look for a missing step, a wrong order or initial value, a dead time or a drifting signal."
SLIGHT = 0.1  # an autocorrelation below this changes no error by more than a tenth


class _Course(NamedTuple):
    """A curve's residuals, with the replicates at each time taken together."""

    curve: Curve
    correlation: float
    chance: Chance
    tail: float
    runs: Runs
    between: float  # the sum of squares of the times' means
    within: float  # and of the replicates about them
    replicates: int


def table_trends(readings: TableResiduals) -> list[Finding]:
    least = readings.fit.least_variance
    curves = [curve for curve in readings.curves if mean_square(curve.residuals) > least]
    noises = _noises(curves) if len(curves) > 1 else {}
    quiet = {name for name, noise in noises.items() if _UNEVEN**2 * noise < max(noises.values())}
    courses = [_course(_refitted(curve) if curve.name in quiet else curve) for curve in curves]
    tested = [course for course in courses if course.chance.dof >= 2.5]
    if drifting := _drifting(tested):
        return [Finding("residual-trend", _description(readings, drifting))]
    return _lack_of_fit(courses)


def if_filtered(fit: Fit, name: str) -> str:
    named = fit.objective.noise.of(name).name == "correlated"
    series = all(run.series for run in fit.objective.experiments)
    return (
        ""
        if named or series or is_problem(fit.objective.system.mechanism.source)
        else " If the instrument smooths in time, use noise='correlated'."
    )


def _noises(curves: list[Curve]) -> dict[str, float]:
    """Each column's mean square second difference of the residuals, to which a trend adds little."""
    steps: dict[str, list[Floats]] = {}
    for curve in curves:
        steps.setdefault(curve.name, []).append(np.diff(curve.residuals, 2))
    return {name: mean_square(every) for name in steps if len(every := np.concatenate(steps[name])) > 3}


def _refitted(curve: Curve) -> Curve:
    """Without what the parameters could mend. A noisy column's pull on them shows as a trend in a quiet one."""
    basis = span_of(curve.loadings).orthonormal
    return replace(curve, residuals=curve.residuals - basis @ (basis.T @ curve.residuals), loadings=basis)


def _course(curve: Curve) -> _Course:
    firsts = firsts_of(curve.times)
    residuals: Floats = curve.residuals
    loadings = curve.loadings
    if len(firsts) < len(residuals):
        weights = np.diff(firsts, append=len(residuals)) ** -0.5
        residuals = np.add.reduceat(residuals, firsts) * weights
        loadings = np.add.reduceat(loadings, firsts) * weights[:, None]
    correlation = autocorrelation(residuals)
    chance = chance_after(loadings)
    between = float(residuals @ residuals)
    within = float(curve.residuals @ curve.residuals) - between
    replicates = len(curve.times) - len(firsts)
    return _Course(
        curve, correlation, chance, chance.tail(correlation), runs_of(residuals), between, within, replicates
    )


def _drifting(courses: list[_Course]) -> list[_Course]:
    """Those that fail on their own; or, if only the evidence of all together is enough, those that give most of it."""
    level = _FALSE_ALARMS / max(len(courses), 1)
    alike = sorted((each for each in courses if each.correlation > each.chance.mean + SLIGHT), key=lambda c: c.tail)
    alone = [each for each in alike if min(each.tail, each.runs.tail()) < level * (2 if len(courses) == 1 else 1)]
    if alone := alone or [each for each in alike if each.tail < 0.2 and _curvature_tail(each.curve) < level]:
        return alone
    if len(courses) < 2:
        return []
    weights = np.sqrt([course.chance.dof for course in courses])
    score = weights @ [normal_score(course.tail) for course in courses] / np.linalg.norm(weights)
    excess = np.average([course.correlation - course.chance.mean for course in courses], weights=weights**2)
    if score > normal_score(_FALSE_ALARMS) and excess > SLIGHT:
        return [each for each in alike if each.tail < 0.1] or alike
    return []


def _curvature_tail(curve: Curve) -> float:
    """Ramsey's test: whether a few powers of the fitted values would take up most of what the parameters leave."""
    if not 5 < len(np.unique(curve.times)) <= _FEW or not np.ptp(curve.fitted) > 0:
        return 1.0
    own = span_of(curve.loadings).orthonormal
    left = len(own) - own.shape[1]
    heights = (curve.fitted - curve.fitted.min()) / np.ptp(curve.fitted)
    both = span_of(np.hstack([own, np.vander(heights, 4 if left > 7 else 3)])).orthonormal
    squares = [(curve.residuals - basis @ (basis.T @ curve.residuals)) ** 2 for basis in (own, both)]
    before, after = np.sum(squares, axis=1)
    added = both.shape[1] - own.shape[1]
    if added < 1 or left - added < 2 or not before > 5 * after:
        return 1.0
    if np.sort(squares[0])[: left // 2 + 1].sum() < 4 * np.sort(squares[1])[: left // 2 + 1].sum():
        return 1.0  # only the largest residuals gain, as they do when the noise grows with the signal
    return f_tail((before - after) / added / max(after, 1e-12 * before) * (left - added), added, left - added)


def _description(readings: TableResiduals, drifting: list[_Course]) -> str:
    experiments = readings.fit.objective.experiments
    worst = drifting[0]
    is_series = experiments[worst.curve.experiment].series is not None
    along = readings.fit.objective.study.along(course.curve.experiment for course in drifting)
    places: dict[str, list[int]] = {}
    for course in drifting:
        places.setdefault(course.curve.name, []).append(course.curve.experiment)
    names = []
    for name, indices in places.items():
        runs = listed([experiments[index].name for index in sorted(indices)], 4)
        where = (
            "every experiment" if len(indices) == len(experiments) else f"experiment{'s' * (len(indices) > 1)} {runs}"
        )
        names.append(f"{name} (in {where})" if len(experiments) > 1 else name)
    if worst.runs.runs == 1:
        side = "above" if worst.curve.residuals.sum() > 0 else "below"
        evidence = f"the readings all lie {side} the fitted curve"
    elif worst.runs.tail() > _FEW_RUNS:
        evidence = "a smooth curve runs through them" if worst.tail > _FEW_RUNS else "each is close to the one before"
    else:
        evidence = (
            f"{worst.runs.signs} {'points' if is_series else 'times'} fall into {worst.runs.runs} runs "
            f"above or below the curve, where noise would give about {(worst.runs.signs + 1) / 2:.0f}"
        )
    alike = f", and their autocorrelation is {worst.correlation:.2f}" if worst.tail <= _FEW_RUNS else ""
    return (
        f"The residuals of {listed(names, 4)} follow a trend {along}: {'at worst, ' * (len(drifting) > 1)}"
        f"{evidence}{alike}. {TOO_SMALL} "
        f"{IN_A_SERIES if is_series else _IN_TIME}"
        f"{if_filtered(readings.fit, worst.curve.name)}"
    )


def _lack_of_fit(courses: list[_Course]) -> list[Finding]:
    repeated = [course for course in courses if course.replicates and course.within > 1e-9 * course.between]
    above, below = sum(course.chance.dof for course in repeated), sum(course.replicates for course in repeated)
    if above < 1 or below < 2:
        return []
    ratio = sum(course.between for course in repeated) / above / (sum(course.within for course in repeated) / below)
    if ratio < 2 or f_tail(ratio, above, below) > _FALSE_ALARMS:
        return []
    names = listed(list(dict.fromkeys(course.curve.name for course in repeated)))
    message = (
        f"The replicates of {names} agree with each other {math.sqrt(ratio):.1f} times better than with the "
        "fitted curve. "
        "Either the mechanism misses something, or the replicates share an error (one sample, measured again): "
        "then fit "
        f"their means. {TOO_SMALL}"
    )
    return [Finding("residual-trend", message)]
