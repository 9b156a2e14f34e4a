"""kinsym through its public API, on a loaded model and data in memory, in the system's own units."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import kinsym
from benchmarks.speed.blurred import RATES, BlurredFit
from benchmarks.speed.entrant import Entrant
from benchmarks.speed.problem import Problem, Solution
from benchmarks.speed.timing import Trial
from benchmarks.speed.titrations import Titration
from benchmarks.speed.workloads import Fit
from kinsym.base.arrays import Floats


def entrants(problem: Problem) -> list[Entrant]:
    return [entrant(problem, "exact")]


@cache
def entrant(problem: Problem, derivatives: str) -> Entrant:
    system = problem.system
    model = kinsym.parse(system.text())
    species = [model.species.index(name) for name in system.species]
    constants = [model.parameters.index(name) for name in system.names]

    def build(tolerance: float) -> Callable[[Floats], tuple[Floats, Any]]:
        def solve(factors: Floats) -> tuple[Floats, Any]:
            values = dict(zip(system.names, (system.constants * factors).tolist(), strict=True))
            run = model.simulate(problem.times, values, sensitivities=True, rtol=tolerance, derivatives=derivatives)
            return run.concentrations, run.sensitivities

        return solve

    def read(solution: tuple[Floats, Floats]) -> Solution:
        sensitivities = solution[1][:, species][:, :, constants] * system.constants
        return solution[0][:, species] / problem.scales, sensitivities / problem.scales[:, None]

    exact = derivatives == "exact"
    return Entrant("kinsym" if exact else "kinsym, numeric derivatives", build, exact=exact, read=read)


def fitter(work: Fit, **options: Any) -> Callable[[], Any]:
    model = kinsym.parse(work.problem.system.text(work.start))
    data = kinsym.Data(work.problem.times, work.values, work.channels)
    return partial(kinsym.fit, model, data, **{"workers": 1, "progress": False, **work.options, **options})


def fit_trial(work: Fit, name: str = "kinsym", **options: Any) -> Trial:
    call, system = fitter(work, **options), work.problem.system
    result = call()
    values = result.values
    trial = work.trial(name, call, np.array([values[constant] for constant in system.names]) / system.constants)
    if "method" in options and result.to_dict()["method"] != options["method"]:
        raise RuntimeError(f"kinsym did not fit by {options['method']}")
    trial.tolerance = options.get("rtol")
    return trial


def titration_trial(work: Titration) -> Trial:
    model = kinsym.parse(work.text)
    return work.trial(f"kinsym, {work.name}", lambda: kinsym.fit(model, work.table, workers=1, progress=False).values)


def blurred_trial(work: BlurredFit) -> Trial:
    model, data = kinsym.parse(work.text), kinsym.Data(work.times, work.values, work.wavelengths)

    def fit() -> dict[str, float]:
        result = kinsym.fit(model, data, workers=1, progress=False)
        if None in result.errors.values() or len(result.spectra) != len(RATES):  # they are worked out when read
            raise RuntimeError(f"kinsym gave no errors or spectra for {work.name}")
        return result.values

    return work.trial("kinsym", fit)
