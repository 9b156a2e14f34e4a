"""Three ways to fit one problem, from the same starts, each as far as the constants with their standard errors.

A time is the least of several, on one thread, with the data read and the code compiled. It is the processor's time: on
a busy machine a short fit now and then runs undisturbed and a long one never does, which would flatter the quicker.

Each answer is measured against the optimum that it lies beside, found on exact derivatives at a far tighter tolerance.
Before the script's figures count, its model must give that optimum's sum of squares too.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sized
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, SolveError
from kinsym.base.options import with_options
from kinsym.bench.script import Outcome, Script, beyond_script, signals_read
from kinsym.data import gather
from kinsym.fitting import Problem, pose_study, result_of
from kinsym.model import Model
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.marquardt import minimise
from kinsym.result import Result
from kinsym.solve.structs import EXPONENTIAL

EXACT, NUMERIC, SCIPY = "exact", "numeric", "scipy"
TIGHT = 1e-12
# Missing starts are a factor below what the search found: the first of these from which the fit gets back there.
DISPLACEMENTS = (2.0, 1.5, 1.2, 1.1, 1.05, 1.02, 1.01)

_PLAIN = {"method": "gauss-newton", "prior": None, "prior_type": 1, "intervals": "auto", "starts": None}
_ONE_THREAD = {"workers": 1, "executor": None, "scheduler": None, "progress": False}
_SECONDS = 0.5  # for which a fit is repeated
_MOST_REPEATS = 50
_COARSE_CLOCK = sys.platform == "win32"  # which counts the processor's time in ticks of 16 ms
_POLISHING = 100  # iterations
_AT_BOUND = 1e-3  # standard errors
_AS_GOOD = 0.01  # variances
_SCRIPT_TIGHT = 1e-10  # odeint may refuse a tighter one
_SAME_MODEL = 1e-6  # of the data's norm


@dataclass
class Entry:
    """What is not known is NaN. One that has an `absence` has nothing else."""

    absence: str = ""
    seconds: float = math.nan
    evaluations: float = math.nan  # solves of all the runs
    with_derivatives: float = math.nan  # those of them that carried the sensitivities
    outcome: Outcome | None = None
    ssq: float = math.nan
    at_best: bool = False  # whether it is in the basin of the best optimum, or of one as good
    distance: float = math.nan  # the worst of its constants, in standard errors
    error_of_errors: float = math.nan  # these two are relative
    error_of_derivatives: float = math.nan


class Race(NamedTuple):
    objective: Objective
    entries: dict[str, Entry]
    with_findings: float  # seconds, on exact derivatives
    preparation: float  # seconds
    compiled: bool  # or else all came from the cache
    search: float | None  # seconds, where starts were missing
    displacement: float | None  # of those starts
    best_ssq: float  # the least that any fit, the search or a profile came upon

    @property
    def closed_form(self) -> bool:
        return self.objective.system.methods[self.objective.kinetics.solver] <= EXPONENTIAL


def race(model: Model, data: Any, given: dict[str, Any], announce: Callable[[str], None] = lambda _: None) -> Race:
    """`announce` is told of each stage as it begins."""
    announce("Reading and compiling")
    study, options = gather(data, model._vocabulary, given)
    options = with_options(options, _PLAIN | _ONE_THREAD | {"derivatives": EXACT})
    posing, problem = _timed(partial(pose_study, model, study, options))
    search = displacement = None
    optima = []
    if np.isnan(problem.objective.parameters.start).any():
        announce("Searching for starts")
        search, found = _timed(partial(result_of, problem))
        optima.append(found._fit.values)
        displacement = next((each for each in DISPLACEMENTS if _returns(problem, found, each)), DISPLACEMENTS[0])
        problem = _started(problem, found, displacement)
    stopwatch = _Stopwatch(problem.objective.system.kernels.routines.generated)
    announce("Timing exact derivatives (1 of 4)")
    first, result = _timed(partial(_fitted, problem, True))
    fit = result._fit
    entries = {EXACT: _by_kinsym(problem, True, stopwatch)}
    announce("Timing numeric derivatives (2 of 4)")
    entries[NUMERIC] = _by_kinsym(problem, False, stopwatch)
    announce("Timing the intervals and findings (3 of 4)")
    _ = result.findings  # which loads what they need, and may pass a better optimum
    optima += [fit.better.values] if fit.better else []
    with_findings = stopwatch.least(lambda: _fitted(problem, True).findings)
    preparation = posing + max(first - entries[EXACT].seconds, 0.0) + stopwatch.compiling
    compiled = "numba" in sys.modules or "sympy" in sys.modules
    announce("Timing the scipy script (4 of 4)")
    entries[SCIPY] = _by_script(problem, fit, stopwatch)
    announce("Measuring the errors")
    best_ssq = _measure(problem.objective, fit, entries, optima)
    return Race(problem.objective, entries, with_findings, preparation, compiled, search, displacement, best_ssq)


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    returned = call()
    return time.perf_counter() - began, returned


def _worked(call: Callable[[], Any]) -> tuple[float, Any]:
    """As `_timed`, without the time that went to other programs."""
    began = time.process_time()
    seconds, returned = _timed(call)
    return seconds if _COARSE_CLOCK else min(seconds, time.process_time() - began), returned


@dataclass
class _Stopwatch:
    """Repeating a fit may earn the mechanism code of its own. What that takes is set aside."""

    generated: Sized
    compiling: float = 0.0

    def least(self, call: Callable[[], Any]) -> float:
        times: list[float] = []
        with_compiling = []
        while not times or (sum(times) < _SECONDS and len(times) < _MOST_REPEATS):
            before = len(self.generated)
            seconds = _worked(call)[0]
            if len(self.generated) > before:
                with_compiling.append(seconds)
                times.clear()
            else:
                times.append(seconds)
        self.compiling += sum(max(each - min(times), 0.0) for each in with_compiling)
        return min(times)


def _started(problem: Problem, found: Result, factor: float) -> Problem:
    """The search's own starts would not do: they are chosen for being those from which kinsym succeeds."""
    parameters = problem.objective.parameters
    values = np.array([found.values.get(name, math.nan) for name in parameters.names])
    displaced = np.clip(values / factor, parameters.lower, parameters.upper)
    displaced = np.where(displaced == values, np.clip(values * factor, parameters.lower, parameters.upper), displaced)
    start = np.where(np.isnan(parameters.start), displaced, parameters.start)
    return problem._replace(objective=problem.objective.replaced(parameters=replace(parameters, start=start)))


def _returns(problem: Problem, found: Result, factor: float) -> bool:
    """Whether the fit from starts so far away is as good as the search's."""
    try:
        fit = result_of(_started(problem, found, factor))._fit
    except (FitError, SolveError):
        return False
    best = found._fit
    return len(fit.values) == len(best.values) and _is_as_good(best.objective.loss(fit.values), best)


def _is_as_good(loss: float, best: Fit) -> bool:
    variance = max(best.least_variance, best.variance)
    return loss <= best.loss + _AS_GOOD * variance + best.objective.uncertainty(best.loss)


def _fitted(problem: Problem, exact: bool, tally: Any = None) -> Result:
    options = with_options(problem.options, {"derivatives": EXACT if exact else NUMERIC})
    result = result_of(Problem(problem.objective.replaced(exact=exact, tally=tally), options))
    _ = result._fit.errors, result._fit.spectra
    return result


def _by_kinsym(problem: Problem, exact: bool, stopwatch: _Stopwatch) -> Entry:
    tally = np.zeros(2, dtype=np.int64)
    try:
        seconds = stopwatch.least(partial(_fitted, problem, exact))
        fit = _fitted(problem, exact, tally)._fit
    except (FitError, SolveError) as error:
        return Entry(f"It failed: {error}")
    plain, carried = tally / len(problem.objective.experiments)
    outcome = Outcome(fit.values, fit.errors, fit.estimate.converged)
    return Entry("", seconds, plain + carried, carried, outcome)


def _by_script(problem: Problem, fit: Fit, stopwatch: _Stopwatch) -> Entry:
    if beyond := beyond_script(fit.objective) or beyond_script(problem.objective):
        return Entry(f"A plain script cannot do the same work, for the problem has {beyond}.")
    objective = problem.objective
    tight = Script(objective, _SCRIPT_TIGHT)
    with np.errstate(all="ignore"):
        residuals = tight.residuals(fit.values, [tight.course(fit.values, index) for index in tight.runs])
    if not np.isfinite(residuals).all():
        return Entry("odeint finds no solution at the optimum.")
    gap = abs(np.linalg.norm(residuals) - math.sqrt(objective.replaced(rtol=TIGHT).loss(fit.values)))
    if not gap <= _SAME_MODEL * math.sqrt(objective.squared_norm):
        return Entry(
            "The script's curves are not kinsym's, as when odeint steps over a pulse or a reaction of order zero runs "
            "past its end, so it would not be doing the same work."
        )
    script = Script(objective, objective.kinetics.rtol)
    try:
        first, outcome = _worked(script.fit)
    except (ValueError, np.linalg.LinAlgError):
        return Entry("odeint finds no solution at the starts.")
    solves = script.solves / len(script.runs)
    return Entry("", first if first > _SECONDS else min(first, stopwatch.least(script.fit)), solves, 0.0, outcome)


def _measure(posed: Objective, fit: Fit, entries: dict[str, Entry], optima: list[Floats]) -> float:
    """Returns the least sum of squares, of the entries and these other `optima`.

    `fit` is on exact derivatives. Its objective has the noise as it was found.
    """
    tight = fit.objective.replaced(rtol=min(TIGHT, posed.kinetics.rtol))

    def polished(values: Floats) -> Fit:
        minimum = minimise(tight, values, near=True, settled=0.0, most_iterations=_POLISHING)
        return Fit(tight, Estimate(minimum.values, minimum.loss, True, []), fit.options)

    ends = {name: entry.outcome.values for name, entry in entries.items() if entry.outcome}
    references = {name: polished(values) for name, values in ends.items() if len(values) == len(fit.values)}
    best = min(references.values(), key=lambda each: each.loss)
    for other in (polished(values) for values in optima if len(values) == len(fit.values)):
        best = best if _is_as_good(best.loss, other) else other
    for name, reference in references.items():
        entry = entries[name]
        assert entry.outcome is not None
        entry.ssq = Fit(
            tight, Estimate(entry.outcome.values, tight.loss(entry.outcome.values), True, []), fit.options
        ).ssq
        entry.at_best = _is_as_good(reference.loss, best)
        reference = reference if entry.at_best else best
        known = reference.errors > 0
        entry.distance = _worst(np.abs(entry.outcome.values - reference.values)[known] / reference.errors[known])
        if not _on_a_bound(reference):  # there a script's logarithms show no effect, and errors mean little
            entry.error_of_errors = _worst(np.abs(entry.outcome.errors[known] / reference.errors[known] - 1))
        entry.error_of_derivatives = _error_of_derivatives(name, posed, fit.objective, best)
    return best.ssq


def _on_a_bound(fit: Fit) -> bool:
    parameters = fit.objective.parameters
    room = np.minimum(fit.values - parameters.lower, parameters.upper - fit.values)
    return bool((room <= _AT_BOUND * np.nan_to_num(fit.errors)).any())


def _worst(errors: Floats) -> float:
    return float(errors.max()) if len(errors) else math.nan


def _error_of_derivatives(name: str, posed: Objective, fitted: Objective, best: Fit) -> float:
    """Of the signals that are read, each over its peak, as a share of each determined parameter's largest effect."""
    values = best.values
    rows = [fitted.system.rows[signal] for signal in signals_read(fitted)]
    references = best.objective.trajectories(values)
    if name == SCIPY:
        found = _by_differences(Script(posed, posed.kinetics.rtol), values)
    else:
        found = [each.derivatives[:, rows] for each in fitted.replaced(exact=name == EXACT).trajectories(values)]
    peaks = np.fmax.reduce(np.abs(np.concatenate([each.values[:, rows] for each in references])), initial=1e-300)
    gaps = np.zeros(len(values))
    sizes = np.zeros(len(values))
    for reference, derivatives in zip(references, found, strict=True):
        true = reference.derivatives[:, rows]
        for most, each in ((sizes, true), (gaps, derivatives - true)):
            largest = np.fmax.reduce(np.abs(each) / peaks[:, None], axis=(0, 1))
            most[reference.parameters] = np.fmax(most[reference.parameters], largest)
    known = ~np.isnan(best.errors) & (sizes > 0)
    return _worst(gaps[known] / sizes[known])


def _by_differences(script: Script, values: Floats) -> list[Floats]:
    found = []
    for index, own in enumerate(script.parameters.of_experiment):
        centre = script.course(values, index)
        derivatives = np.empty((*centre.shape, len(own)))
        for lane, j in enumerate(own):
            moved = script.nudged(values, j)
            derivatives[..., lane] = (script.course(moved, index) - centre) / (moved[j] - values[j])
        found.append(derivatives)
    return found
