"""scipy's `least_squares` in ln k, over any peer's solver."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed.entrant import Differences
from benchmarks.speed.problem import Solve
from benchmarks.speed.timing import Trial, least_time
from benchmarks.speed.workloads import Answer, Fit, TableFit
from kinsym.base.arrays import Floats

# With steps counted from the start, these scales keep the first step to a factor of e. A longer one lands where the
# system is stiff.
SCALES = {"trf": 1.0, "lm": 0.01}
STOPS = (1e-6, 1e-8)


def quickest(work: Fit, name: str, fit: Callable[..., Answer]) -> Trial:
    """The trial of `fit` with whichever of the optimiser's settings reaches the optimum soonest."""
    trials = []
    for method, stop in product(SCALES, STOPS):
        call = partial(fit, method=method, ftol=stop, xtol=stop, x_scale=SCALES[method])
        try:
            trial = work.trial(name, call)
        except RuntimeError:  # a long step led where the solver fails
            continue
        trial.note = f"{method}, ftol {stop:g} {trial.note}".strip()
        trials.append(trial)
    if not trials:
        raise RuntimeError(f"every fit by {name} failed")
    return min(trials, key=lambda trial: (not trial.valid, least_time(trial.call)))


def fit_table(work: TableFit, solve: Solve, **settings: Any) -> Answer:
    weights = work.problem.scales / work.sigma
    measured = work.values / work.sigma
    latest: dict[bytes, Any] = {}

    def solution(steps: Floats) -> Any:
        key = steps.tobytes()
        if key not in latest:
            factors = work.start * np.exp(steps)
            latest[key] = (solve.states(factors), None) if isinstance(solve, Differences) else solve(factors)
        return latest[key]

    def residuals(steps: Floats) -> Floats:
        return (solution(steps)[0] * weights - measured).ravel()

    def jacobian(steps: Floats) -> Floats:
        states, sensitivities = solution(steps)
        if sensitivities is None:
            assert isinstance(solve, Differences)
            sensitivities = solve.sensitivities(work.start * np.exp(steps), states)
            latest[steps.tobytes()] = states, sensitivities
        return (sensitivities * weights[:, None]).reshape(-1, len(steps))

    found = least_squares(residuals, np.zeros(len(work.start)), jacobian, **settings)
    factors = work.start * np.exp(found.x)
    variance = 2 * found.cost / (len(found.fun) - len(factors))
    return Answer(factors, factors * np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal()))
