"""A new mechanism's first solution in a warm process, against libroadrunner's load and solve.

Both read the model, and solve it to the same relative tolerance at the same times. Neither keeps anything of a model
from one call to the next. kinsym reads the typed mechanisms as text, and libroadrunner as SBML.
"""

from __future__ import annotations

import os
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sympy.core.cache import clear_cache

import kinsym
from benchmarks.speed import systems
from benchmarks.speed.peers import installed
from benchmarks.speed.problem import MAX_STEPS
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial
from kinsym.codegen import kernels
from kinsym.native import cache
from kinsym.solve.simulation import Simulation

ROUNDS = 3
TIMES = np.linspace(0, 100, 101)
TOLERANCE = 1e-8
FLOOR = 1e-12  # libroadrunner's absolute tolerance, which is its default
STRICT = (1e-11, 1e-40)  # both tolerances, for a second opinion that is not timed
AGREEMENT = 1e-4  # of the highest concentration
MASS_ACTION = 2  # the target for each typed mechanism
OTHERS = 6  # and for the median of the SBML models


def typed() -> dict[str, str]:
    return {
        "A → B → C": "A -> B -> C : 0.3, 0.1\n[A]0 = 1",
        "A + B → C, by Arrhenius": "A + B -> C : k\nk = arrhenius(0.1, 5e4, 310, 298)\n[A]0 = 1\n[B]0 = 2",
        "An enzyme": "E + S <=> ES : 5, 1\nES -> E + P : 2\n[E]0 = 0.01\n[S]0 = 1\nobserve y = 0.1 + 2*[P]",
        "Robertson": systems.ROBERTSON.text(sign="="),
        "POLLU": systems.POLLU.text(sign="="),
        "100 reactions": systems.random_network(40, 100, decades=2, seed=1).text(sign="="),
    }


def run(report: Report) -> None:
    if not (installed("kinsym") and installed("libroadrunner")):
        report.not_measured("A new mechanism", "against libroadrunner")
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, text in typed().items():
            sbml = Path(folder, "model.xml")
            kinsym.parse(text).save(sbml)
            ours, theirs = _trials(partial(kinsym.parse, text), sbml)
            report.time(name, [ours, theirs], ROUNDS)
            report.within(f"New mechanism: {name}", MASS_ACTION, ours, theirs, "libroadrunner")
    _judge_models(report, sorted(path for folder in report.models for path in folder.rglob("*.xml")))


def _judge_models(report: Report, paths: list[Path]) -> None:
    ratios = []
    for path in paths:
        try:
            ours, theirs = _trials(partial(kinsym.load, path), path)
        except (kinsym.KinsymError, RuntimeError) as error:
            print(f"{path} is left out: {str(error).splitlines()[0]}")
            continue
        report.time(path.stem, [ours, theirs], ROUNDS, shown=False)
        ratios.append(ours.seconds / theirs.seconds if ours.valid else np.inf)
    target = f"at most {OTHERS}x the time of libroadrunner"
    if ratios:
        median = statistics.median(ratios)
        report.judge(f"New mechanism: median of {len(ratios)} SBML models", target, median, median <= OTHERS)
    else:
        report.not_measured("New mechanism: median of the SBML models in `--models`", target)


def _trials(read: Callable[[], kinsym.Model], sbml: Path) -> tuple[Trial, Trial]:
    found = read().simulate(TIMES, rtol=TOLERANCE)  # which also loads the routines that all mechanisms share
    error = _difference(found, _by_libroadrunner(sbml))
    if error > AGREEMENT:  # libroadrunner may have lost a trace that grows back
        error = _difference(found, _by_libroadrunner(sbml, *STRICT))
    note = f"differs from libroadrunner by {error:.0e}"
    return (
        Trial("kinsym", partial(_by_kinsym, read), note=note, valid=error <= AGREEMENT),
        Trial("libroadrunner", partial(_by_libroadrunner, sbml)),
    )


def _difference(found: Simulation, expected: Any) -> float:
    columns = {name.strip("[]"): expected[name] for name in expected.colnames}
    shared = [(found.concentrations[:, k], columns[name]) for k, name in enumerate(found.species) if name in columns]
    ours, theirs = np.array(shared).reshape(-1, 2, len(TIMES)).transpose(1, 0, 2)
    return float(np.abs(ours - theirs).max(initial=0.0) / (np.abs(theirs).max(initial=0.0) or 1.0))


def _by_kinsym(read: Callable[[], kinsym.Model]) -> object:
    """With no memory of any mechanism: not its own, not on disk, and not sympy's."""
    kernels._described.cache_clear()
    clear_cache()
    with (
        tempfile.TemporaryDirectory() as empty,
        mock.patch.dict(os.environ, KINSYM_CACHE=empty),
        mock.patch.object(cache, "_loaded", {}),
    ):
        return read().simulate(TIMES, rtol=TOLERANCE)


def _by_libroadrunner(sbml: Path, tolerance: float = TOLERANCE, floor: float = FLOOR) -> Any:
    import roadrunner

    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    runner = roadrunner.RoadRunner(str(sbml))
    settings = {"relative_tolerance": tolerance, "absolute_tolerance": floor, "maximum_num_steps": MAX_STEPS}
    for name, value in settings.items():
        runner.integrator.setValue(name, value)
    return runner.simulate(times=TIMES.tolist())
