"""From a contest's loose optima to results: thorough for the leaders, and brief for those far behind."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.errors import FitError, KinsymError, SolveError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.discovery.contest import NEAR, Entrant
from kinsym.fitting import Problem, result_of
from kinsym.methods.reweighting import with_noise_roughly
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.marquardt import minimise
from kinsym.result import Result

_SETTLED_IF_NEAR = 1e-4  # variances left to gain, which is a hundredth of a standard error to go
_SETTLED_IF_FAR = 0.1
_ITERATIONS_IF_NEAR = 60
_ITERATIONS_IF_FAR = 4
_ITERATIONS_A_ROUND = 15  # of reweighting: another noise may move the optimum far
_MORE_STEPS = 4  # of the integrator, at the final tolerance than at the loose one
_RTOL_IF_STIFF = 1e-4
_UNFINISHED = (
    "The fit was still moving when the search for schemes left it. To finish it, save the scheme and fit that."
)


class _Task(NamedTuple):
    problem: Problem  # its starts are the optimum that was found
    is_near: bool
    most_steps: int  # of the integrator in a brief fit. What is later read from its result has the usual limit


def results_of(ranked: Sequence[Entrant], options: Options) -> dict[str, Result | KinsymError]:
    """The first is finished as `fit` would. So are those near it, if the search was not under the real noise."""
    least = min((each.best.deviance for each in ranked), default=0.0)
    tasks = {each.name: _task(each, each is ranked[0], each.best.deviance < least + NEAR) for each in ranked}
    found: dict[str, Result | KinsymError] = {}

    def finish(how: Callable[[_Task], Result], names: Iterable[str]) -> None:
        own = {name: tasks[name] for name in names}
        found.update(zip(own, run_all(partial(_outcome, how), own.values(), options, "final fits"), strict=True))

    names = list(tasks)
    finish(_thorough, names[:1])
    # If white noise suits the first, another kind could only absorb a rival's misfit. If not, each must choose.
    is_auto = "auto" in (options.noise.values() if isinstance(options.noise, Mapping) else [options.noise])
    if is_auto and any(isinstance(each, KinsymError) or each._fit.objective.noise.groups for each in found.values()):
        finish(_thorough, names[1:])
        return found
    finish(_brief, names[1:])
    finish(_thorough, [name for name in _in_contention(found) if name != names[0] and not _is_plain(tasks[name])])
    return found


def _in_contention(found: Mapping[str, Result | KinsymError]) -> list[str]:
    """With those whose brief fit failed."""
    deviances = {name: -2 * each._fit.log_likelihood for name, each in found.items() if isinstance(each, Result)}
    least = min(filter(math.isfinite, deviances.values()), default=math.inf)
    return [name for name in found if not least + NEAR <= deviances.get(name, math.nan) < math.inf]


def _task(entrant: Entrant, is_first: bool, is_near: bool) -> _Task:
    objective, options, _ = entrant.problem
    found = dict(zip(entrant.objective.parameters.names, entrant.best.values, strict=True))
    parameters = objective.parameters
    start = np.array([found.get(name, own) for name, own in zip(parameters.names, parameters.start, strict=True)])
    most_steps = min(objective.kinetics.most_steps, _MORE_STEPS * entrant.loose.objective.kinetics.most_steps)
    # Profiles and bootstraps take many fits. They are spent only on request, and on the first scheme alone.
    is_kept = options.intervals == "robust" or (is_first and options.intervals != "auto")
    problem = Problem(
        objective.replaced(parameters=replace(parameters, start=start)),
        replace(options, starts=None, intervals=options.intervals if is_kept else "linear"),
    )
    return _Task(problem, is_near, most_steps)


def _is_plain(task: _Task) -> bool:
    return task.problem.options.method == "gauss-newton" and not task.problem.objective.noise.groups


def _outcome(how: Callable[[_Task], Result], task: _Task) -> Result | KinsymError:
    try:
        try:
            return _readable(how(task))
        except SolveError:  # a constant that the data leave free may have run to where only a loose solve is possible
            objective, options, _ = task.problem
            loose = Problem(objective.replaced(rtol=_RTOL_IF_STIFF), replace(options, rtol=_RTOL_IF_STIFF))
            return _readable(_brief(task._replace(problem=loose)))
    except (FitError, SolveError) as error:
        return error


def _readable(result: Result) -> Result:
    """Curves and errors are solved for when they are first read. One scheme's failure then would end the comparison."""
    fit = result._fit
    _ = fit.predictions, fit.linearisation
    return result


def _thorough(task: _Task) -> Result:
    return result_of(task.problem)


def _brief(task: _Task) -> Result:
    objective, options, _ = task.problem
    if options.method != "gauss-newton":
        task = task._replace(problem=Problem(objective, replace(options, method="gauss-newton")))
    if not objective.noise.groups:
        return _polished(task)
    weighted, estimate = with_noise_roughly(objective.replaced(most_steps=task.most_steps), _ITERATIONS_A_ROUND)
    objective = weighted.replaced(most_steps=objective.kinetics.most_steps)
    return Result(Fit(objective, replace(estimate, trouble=_UNFINISHED), task.problem.options))


def _polished(task: _Task) -> Result:
    objective, options, _ = task.problem
    iterations = _ITERATIONS_IF_NEAR if task.is_near else _ITERATIONS_IF_FAR
    minimum = minimise(
        objective.replaced(most_steps=task.most_steps),
        objective.parameters.start,
        near=True,
        most_iterations=iterations if options.max_iterations is None else min(iterations, options.max_iterations),
        settled=(_SETTLED_IF_NEAR if task.is_near else _SETTLED_IF_FAR) / objective.points,
    )
    if not minimum.loss < math.inf:
        return result_of(task.problem)  # which says why there is no solution
    estimate = Estimate(
        minimum.values, minimum.loss, minimum.reached, minimum.path, _UNFINISHED * (not minimum.reached)
    )
    return Result(Fit(objective, estimate, options))
