"""How many exponentials, their rates, and whether the curves are exponential at all.

Each trace is a constant plus its own multiple of each shape. The multiples are eliminated (variable projection, Golub
and Pereyra, 1973), which leaves the logarithms of the rates. An exponential is added while it passes the F test.

Enough exponentials will follow any smooth curve. So their sum is then set against single steps of other laws, by BIC.
In those, x is the share that is left, from 1 at the run's first reading, and s = k t.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel, wrightomega

from kinsym.base.arrays import Floats
from kinsym.base.parallel.progress import Progress
from kinsym.survey.evidence import FALSE_ALARMS, Solution, Trace
from kinsym.survey.traces import by_run

Shapes = Callable[[Floats, Floats], Floats]  # from the unknowns and the times, a column for each shape

_MOST_EXPONENTIALS = 5
_PRECISION = 1e-7
_SLOWEST = 0.02  # over the run's length: a straight line
_FASTEST = 5.0  # over the first interval: over by the second reading
_DETERMINED = 0.5  # the largest relative error of a rate that is given
_MERGED = 1.25  # rates nearer than this ratio stand for one shape that is no exponential
_DECISIVE = 6.0  # in BIC: odds of 20 to 1
_POOR_FIT = 0.02  # the misfit beyond which a sum of exponentials does not describe the curves
_DRIFT = 0.002  # an instrument's own wandering, as a share of the change
_ALIKE = 0.05  # rates that differ between runs by less than this share count as the same


class Law(NamedTuple):
    name: str
    left: Callable[[Floats, float], Floats]  # x, from s and the law's own number
    starts: tuple[float, ...]  # of that number; none if it has none
    bounds: tuple[float, float] = (-12.0, 12.0)


def _of_order(s: Floats, order: float) -> Floats:
    """dx/ds = -x^order"""
    excess = order - 1 or 1e-12
    return np.exp(-np.log1p(np.maximum(excess * s, -1 + 1e-15)) / excess)


def _with_partner(s: Floats, log_excess: float) -> Floats:
    """dx/ds = -x (x + e)/(1 + e)"""
    share = 1 / (1 + math.exp(-log_excess))
    return np.exp(-share * s) / (1 + (1 - share) * s * exprel(-share * s))


def _saturated(s: Floats, log_km: float) -> Floats:
    """dx/ds = -x (1 + K)/(K + x)"""
    km = math.exp(log_km)
    return km * wrightomega((1 - s * (1 + km)) / km - log_km).real


def _autocatalytic(s: Floats, log_seed: float) -> Floats:
    """dx/ds = -x (b + 1 - x)/(1 + b)"""
    seed = math.exp(log_seed)
    return (1 + seed) * np.exp(-s) / (seed + np.exp(-s))


LAWS = (
    Law("second order", lambda s, _: 1 / (1 + s), ()),
    Law("unequal second order", _with_partner, (-1.0,)),
    Law("saturation", _saturated, (-2.0, 0.0), (-7.0, 7.0)),
    Law("lag", _autocatalytic, (-6.0, -2.0), (-25.0, 7.0)),
    Law("other order", _of_order, (0.5, 1.5), (0.0, 3.0)),
)


@dataclass
class Decays:
    """Of one run, or of several that agree."""

    solution: Solution
    # 'exponential', 'doubtful' (a law does as well), 'not exponential', 'merged', 'flat' or 'too few'
    verdict: str
    rates: list[float] = field(default_factory=list)  # those that are determined, fastest first
    errors: list[float] = field(default_factory=list)
    unresolved: list[str] = field(default_factory=list)  # 'fast', 'slow', 'merged' or 'vague', for the others
    law: Law | None = None
    by_law: Solution | None = None  # where that law describes every trace
    to_zero: bool = False  # whether the sum has no constant
    order: float | None = None  # overall, where the overlay knows it better than a law does

    @property
    def all_rates(self) -> list[float]:
        return sorted(np.exp(self.solution.values).tolist(), reverse=True)

    @property
    def constants(self) -> list[float]:
        return [] if self.verdict in ("not exponential", "merged") else self.rates


class Exponentials(NamedTuple):
    shared: Decays | None  # None where the runs differ
    of_runs: dict[int, Decays]


def exponentials_in(traces: list[Trace], may_agree: bool, progress: Progress) -> Exponentials:
    runs = by_run(traces)
    of_runs = {}
    for run, own in runs.items():
        of_runs[run] = _decays(own)
        progress.advance(1)
    if len(runs) == 1:
        return Exponentials(of_runs[traces[0].run], of_runs)
    shared = _decays(traces) if may_agree and _agree(list(of_runs.values())) else None
    says_more = shared and (shared.constants or shared.law or not any(each.constants for each in of_runs.values()))
    if shared and shared.constants:
        says_more = 2 * sum(each.verdict == "not exponential" for each in of_runs.values()) < len(of_runs)
    return Exponentials(shared if says_more else None, of_runs)


def decaying(log_rates: Floats, times: Floats) -> Floats:
    return np.exp(-np.outer(times, np.exp(log_rates)))


def _decays(traces: list[Trace]) -> Decays:
    traces = [trace for trace in traces if np.ptp(trace.values) > 0] or traces
    sums = _sums(_sums(traces)[-1].reweighted())
    if len(sums) == 1:
        verdict = "not exponential" if sums[0].misfit else "flat"
        return Decays(sums[0], verdict if _has_room(traces, 1) else "too few")
    found = _plainest(sums)
    lead, law, by_law = _best_law(sums[-1])
    if lead > (_DECISIVE if len(sums[-1].values) == 1 else 0):
        found.verdict = "not exponential" if lead > _DECISIVE else "doubtful"
        if by_law.misfit < _POOR_FIT:
            found.law = law
            found.by_law = by_law
    elif len(found.all_rates) > 1:
        if len(found.all_rates) > max(len({trace.name for trace in traces}), 2):  # more than the species seen
            found.verdict = "doubtful"
        _try_first_to_fall(found)
    if sums[-1].misfit > _POOR_FIT or ("merged" in found.unresolved and found.solution.misfit):
        found.verdict = "not exponential"
    elif "merged" in found.unresolved and found.verdict != "not exponential":
        found.verdict = "merged"
    return found


def _plainest(sums: list[Solution]) -> Decays:
    """Terms that mend very little are dropped where they are not determined, or where a trend outlasts them."""
    fullest = sums[-1]
    found = _sorted(fullest)
    for simpler in reversed(sums[1:-1]):
        is_faint = simpler.scatter < (_DRIFT if fullest.misfit else 0.0)
        will_do = simpler.ssq < 1.5 * fullest.ssq or ("merged" in found.unresolved and not simpler.misfit)
        if not (is_faint or (found.unresolved and will_do and simpler.scatter < _POOR_FIT)):
            break
        found = _sorted(simpler)
    if not found.unresolved and found.solution.errors.max() < _DETERMINED / 2:
        return found
    # A slow decay and a constant can stand in for each other.
    solution = found.solution
    bare = _solved(solution.traces, decaying, [solution.values], _limits(solution.traces), constant=False)
    to_zero = replace(_sorted(bare), to_zero=True)
    if to_zero.unresolved or solution.improves_on(bare, 0.05):
        return found
    # The readings only allow an end at zero, so the errors stay those of a free end.
    order = np.argsort(-solution.values)
    doubts = np.hypot(solution.errors[order], np.log(to_zero.rates) - solution.values[order])
    errors = np.maximum(to_zero.errors, np.minimum(doubts, _DETERMINED) * to_zero.rates)
    return replace(to_zero, errors=errors.tolist())


def _best_law(exponentials: Solution, laws: Sequence[Law] = LAWS) -> tuple[float, Law, Solution]:
    """With its lead in BIC."""
    fits = [(law, _by_law(law, exponentials)) for law in laws]
    # However many the readings, one unknown fewer is not decisive by itself.
    price = min(math.log(len(exponentials.residuals)), _DECISIVE - 1)
    leads = [fit.gain_over(exponentials) + (exponentials.unknowns - fit.unknowns) * price for _, fit in fits]
    return max(leads), *fits[int(np.argmax(leads))]


def _try_first_to_fall(found: Decays) -> None:
    """No one law describes several steps, but the reactant of the first may show one."""
    traces = found.solution.traces
    first = max(traces, key=lambda each: (each.values[0] - each.values[-1]) / (np.abs(each.values).max() or 1.0))
    if len(traces) > 1 and first.values[-1] < first.values[0] and first.values.min() > -0.1 * first.values[0]:
        alone = _sums([first])[-1]
        lead, law, _ = _best_law(alone, LAWS[:3]) if len(alone.values) else (0.0, None, None)
        if lead > (_DECISIVE if len(alone.values) == 1 else 0):
            found.verdict = "not exponential" if lead > 2 * _DECISIVE else "doubtful"
            found.law = law


def _sorted(solution: Solution) -> Decays:
    found = Decays(solution, "exponential")
    low, high = _limits(solution.traces)
    widening = math.sqrt(max(solution.dof, 3) / max(solution.dof - 2, 1))  # Student's: the noise is only estimated
    for index in np.argsort(-solution.values):
        value = solution.values[index]
        error = solution.errors[index] * widening
        nearest = np.abs(np.delete(solution.values, index) - value).min(initial=np.inf)
        if nearest < _ALIKE or (nearest < math.log(_MERGED) and error > nearest / 3):
            found.unresolved.append("merged" if value > low + 2 else "slow")
        elif error < _DETERMINED and low + 0.01 < value < high - 0.01:
            found.rates.append(math.exp(value))
            found.errors.append(math.exp(value) * float(error))
        else:
            found.unresolved.append("fast" if value > high - 2 else "slow" if value < low + 4 else "vague")
    return found


def _sums(traces: Sequence[Trace]) -> list[Solution]:
    """A constant, and then each sum that improves on the one before."""
    latest = _solved(traces, decaying, [np.empty(0)], ([], []))
    sums = [latest]
    while (count := len(latest.values) + 1) <= _MOST_EXPONENTIALS and _has_room(traces, count):
        low, high = _limits(traces)
        starts = [np.append(latest.values, each) for each in np.linspace(low + 1, high - 1, 12)]
        # A rate may also stand for two, one on each side of it.
        splits = [
            np.append(latest.values - np.eye(count - 1)[k] * 0.6, latest.values[k] + 0.4) for k in range(count - 1)
        ]
        fits = [_solved(traces, decaying, each, (low, high), 1) for each in (starts, splits) if each]
        latest = min(fits, key=lambda each: each.ssq)
        # A handful of readings cannot pass the usual test even for their one plain change.
        if latest.improves_on(sums[-1], 0.05 if count == 1 and latest.dof < 6 else FALSE_ALARMS):
            sums.append(latest)
        elif count > 1 and (len(sums) > 1 or not latest.misfit):  # it may take several before any helps
            break
    return sums


def _by_law(law: Law, exponentials: Solution) -> Solution:
    def shapes(values: Floats, times: Floats) -> Floats:
        return law.left(math.exp(values[0]) * times, values[-1])[:, None]

    low, high = _limits(exponentials.traces)
    own = [[each] for each in law.starts] or [[]]
    starts = [np.array([rate, *each]) for rate in np.linspace(low + 2, high - 1, 8) for each in own]
    bounds = np.array([(low, high + 3), law.bounds][: len(starts[0])]).T
    return _solved(exponentials.traces, shapes, starts, tuple(bounds), tries=1)


def _agree(runs: list[Decays]) -> bool:
    """Whether one set of rates serves all runs as well as a set for each."""
    # Enough exponentials would suit any runs, so those of a middling run must serve too.
    sets = sorted((each.solution.values for each in runs), key=len)
    trials = {len(each): each for each in (sets[len(sets) // 2], sets[-1]) if len(each)}
    return all(_serves_all(each, runs) for each in trials.values())


def _serves_all(start: Floats, runs: list[Decays]) -> bool:
    traces = [trace for each in runs for trace in each.solution.traces]
    limits = _limits(traces)
    shared = _solved(traces, decaying, [start], limits)
    apart = [_solved(each.solution.traces, decaying, [shared.values], limits) for each in runs]
    residuals = np.concatenate([each.residuals for each in apart])
    unknowns = sum(each.unknowns for each in apart)
    together = Solution(shared.values, traces, residuals, shared.jacobian, unknowns, _PRECISION)
    spread = max(np.abs(each.values - shared.values).max() for each in apart)
    return bool(spread < _ALIKE or not together.improves_on(shared))


def _has_room(traces: Sequence[Trace], count: int) -> bool:
    times = [len(np.unique(trace.times)) for trace in traces]
    spare = sum(max(len(trace.times) - count - 1, 0) for trace in traces) - count
    return max(times) > 2 * count and spare >= 2


def _limits(traces: Sequence[Trace]) -> tuple[float, float]:
    """Of the logarithm of a rate that the times could show."""
    moments = [each for trace in traces if len(each := np.unique(trace.times)) > 1]
    longest = max(each[-1] - each[0] for each in moments)
    return math.log(_SLOWEST / longest), math.log(_FASTEST / min(each[1] - each[0] for each in moments))


def _solved(
    traces: Sequence[Trace], shapes: Shapes, starts: list[Floats], bounds: Any, tries: int = 2, constant: bool = True
) -> Solution:
    """From the `tries` most promising starts."""
    first = {run: min(trace.times[0] for trace in own) for run, own in by_run(list(traces)).items()}
    elapsed = [trace.times - first[trace.run] for trace in traces]

    def residuals(values: Floats) -> Floats:
        parts = []
        for trace, times in zip(traces, elapsed, strict=True):
            basis = (
                np.column_stack([np.full(len(times), float(constant)), shapes(values, times)]) / trace.sigma[:, None]
            )
            read = trace.values / trace.sigma
            parts.append(read - basis @ np.linalg.lstsq(basis, read, rcond=1e-11)[0])
        return np.concatenate(parts)

    width = constant + shapes(starts[0], np.zeros(1)).shape[1]
    unknowns = len(starts[0]) + sum(min(width, len(trace.times)) for trace in traces)
    if not len(starts[0]):
        left = residuals(starts[0])
        return Solution(starts[0], traces, left, np.empty((len(left), 0)), unknowns, _PRECISION)
    starts = sorted((np.clip(each, *bounds) for each in starts), key=lambda each: np.sum(residuals(each) ** 2))
    fits = [least_squares(residuals, each, bounds=bounds, ftol=1e-6, max_nfev=150) for each in starts[:tries]]
    best = min(fits, key=lambda each: each.cost)
    return Solution(best.x, traces, best.fun, best.jac, unknowns, _PRECISION)
