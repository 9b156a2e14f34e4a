"""From a contest's loose optima to results: thorough for the leaders, and brief for those far behind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.errors import FitError, KinsymError, SolveError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.discovery.contest import NEAR, Entrant
from kinsym.fitting import Problem, result_of
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.marquardt import minimise
from kinsym.result import Result

_SETTLED_IF_NEAR = 1e-4  # variances left to gain, which is a hundredth of a standard error to go
_SETTLED_IF_FAR = 0.1
_ITERATIONS_IF_NEAR = 60
_ITERATIONS_IF_FAR = 4
_MORE_STEPS = 4  # of the integrator, at the final tolerance than at the loose one
_UNFINISHED = (
    "The fit was still moving when the search for schemes left it. To finish it, save the scheme and fit that."
)


class _Task(NamedTuple):
    problem: Problem  # its starts are the optimum that was found
    is_first: bool
    is_near: bool


def results_of(ranked: Sequence[Entrant], options: Options) -> dict[str, Result | KinsymError]:
    least = min(each.best.deviance for each in ranked) if ranked else 0.0
    tasks = [
        _Task(_started(each, each is ranked[0]), each is ranked[0], each.best.deviance < least + NEAR)
        for each in ranked
    ]
    return dict(zip((each.name for each in ranked), run_all(_finished, tasks, options, "final fits"), strict=True))


def _started(entrant: Entrant, is_first: bool) -> Problem:
    objective, options, _ = entrant.problem
    found = dict(zip(entrant.objective.parameters.names, entrant.best.values, strict=True))
    parameters = objective.parameters
    start = np.array([found.get(name, own) for name, own in zip(parameters.names, parameters.start, strict=True)])
    most_steps = min(objective.kinetics.most_steps, _MORE_STEPS * entrant.loose.objective.kinetics.most_steps)
    # Profiles and bootstraps take many fits. They are spent only on request, and on the first scheme alone.
    is_kept = options.intervals == "robust" or (is_first and options.intervals != "auto")
    return Problem(
        objective.replaced(parameters=replace(parameters, start=start), most_steps=most_steps),
        replace(options, starts=None, intervals=options.intervals if is_kept else "linear"),
    )


def _finished(task: _Task) -> Result | KinsymError:
    objective, options, _ = task.problem
    is_plain = options.method == "gauss-newton" and options.noise == "white" and not objective.noise.groups
    try:
        return result_of(task.problem) if task.is_first or not is_plain else _polished(task)
    except (FitError, SolveError) as error:
        return error


def _polished(task: _Task) -> Result:
    objective, options, _ = task.problem
    iterations = _ITERATIONS_IF_NEAR if task.is_near else _ITERATIONS_IF_FAR
    minimum = minimise(
        objective,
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
