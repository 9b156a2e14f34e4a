"""kinsym through its public API, on a loaded model and data in memory, in the system's own units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

import kinsym
from benchmarks.speed.blurred import BlurredFit
from benchmarks.speed.entrant import Entrant
from benchmarks.speed.problem import Problem, Solution
from benchmarks.speed.timing import Trial
from benchmarks.speed.titrations import Titration
from benchmarks.speed.workloads import Answer, Fit, SpectralFit
from kinsym.base.arrays import Floats

WITH_FINDINGS = "kinsym, with intervals and findings"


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


def _answer(
    fit: Callable[[], Any], names: Sequence[str], units: Floats | float, spectral: bool, findings: bool
) -> Answer:
    """Errors, spectra and findings are worked out when they are read."""
    result = fit()
    values, errors = (
        np.array([each[name] for name in names], float) / units for each in (result.values, result.errors)
    )
    if findings:
        _ = result.findings
    return Answer(values, errors, np.array([each.values for each in result.spectra.values()]) if spectral else None)


def fit_trial(work: Fit, name: str = "kinsym", findings: bool = False, **options: Any) -> Trial:
    fit, system = fitter(work, **options), work.problem.system
    trial = work.trial(
        name, partial(_answer, fit, system.names, system.constants, isinstance(work, SpectralFit), findings)
    )
    if "method" in options and fit().method != options["method"]:
        raise RuntimeError(f"kinsym did not fit by {options['method']}")
    trial.tolerance = options.get("rtol")
    return trial


def findings_trial(work: Fit, **options: Any) -> Trial:
    return fit_trial(work, WITH_FINDINGS, findings=True, **options)


def titration_trial(work: Titration) -> Trial:
    fit = partial(kinsym.fit, kinsym.parse(work.text), work.table, workers=1, progress=False)
    return work.trial(f"kinsym, {work.name}", partial(_answer, fit, list(work.starts), 1.0, False, False))


def blurred_trial(work: BlurredFit, findings: bool = False) -> Trial:
    model, data = kinsym.parse(work.text), kinsym.Data(work.times, work.values, work.wavelengths)
    fit = partial(kinsym.fit, model, data, workers=1, progress=False)
    return work.trial(
        WITH_FINDINGS if findings else "kinsym", partial(_answer, fit, list(work.starts), 1.0, True, findings)
    )
