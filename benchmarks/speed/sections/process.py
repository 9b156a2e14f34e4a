"""Whole processes, from the shell to the answer, against a scipy script that fits the NO oxidation."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.speed import systems, workloads
from benchmarks.speed.peers import installed
from benchmarks.speed.problem import Problem
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial
from kinsym.arrays import Floats

SCRIPT = Path(__file__).parents[1] / "scripts" / "scipy_fit.py"
NO_OXIDATION = [workloads.MECHANISMS / f"no_oxidation.{suffix}" for suffix in ("kin", "csv")]


def run(report: Report) -> None:
    work = workloads.no_oxidation()
    call = partial(_python, SCRIPT, NO_OXIDATION[1])
    script = work.trial("scipy script", call, np.array(call().split(), dtype=float) / work.problem.system.constants)
    with tempfile.TemporaryDirectory() as folder:
        cases = _cases(Path(folder)) if installed("kinsym") else []
        report.time("Whole process", [script, *(trial for trial, _ in cases)])
    for trial, times in cases:
        report.within(trial.solver, times, trial, script, "the scipy script")


def _cases(folder: Path) -> list[tuple[Trial, float]]:
    """Each trial with its target. A mechanism is new to a cache that has seen only another one of its kind."""
    empty, used = folder / "empty", folder / "used"
    empty.mkdir()
    first = _fit("`kinsym fit`, first run after installing", workloads.no_oxidation(), NO_OXIDATION, _on_copy(empty))
    cached = _fit("`kinsym fit`, mechanism cached", workloads.no_oxidation(), NO_OXIDATION, partial(_kinsym, used))
    _small_network(folder, 1, partial(_kinsym, used))
    new = _small_network(folder, 2, _on_copy(used))
    _large_network(folder, 1, partial(_kinsym, used))
    large = _large_network(folder, 2, _on_copy(used))
    return [(cached, 1.5), (new, 5), (first, 40), (large, 20)]


def _python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed: {done.stderr}")
    return done.stdout


def _kinsym(cache: Path, *arguments: object) -> str:
    return _python("-m", "kinsym", *arguments, KINSYM_CACHE=str(cache))


def _on_copy(cache: Path) -> Callable[..., str]:
    """Runs that each begin from this cache and leave it as it was. Their time includes copying it."""

    def command(*arguments: object) -> str:
        with tempfile.TemporaryDirectory() as folder:
            return _kinsym(shutil.copytree(cache, Path(folder, "cache")), *arguments)

    return command


def _fit(name: str, work: workloads.Fit, files: list[Path], command: Callable[..., str]) -> Trial:
    system = work.problem.system
    parameters = json.loads(command("fit", *files, "--json", "-"))["parameters"]
    found = np.array([parameters[constant]["value"] for constant in system.names])
    return work.trial(name, partial(command, "fit", *files), found / system.constants)


def _small_network(folder: Path, seed: int, command: Callable[..., str]) -> Trial:
    system = systems.random_network(7, 10, decades=1, seed=seed)
    problem = Problem("10 reactions", system, np.geomspace(0.02, 10, 40), stiff=False)
    work = workloads.simulated_table(problem, np.full(10, 1.5), noise=0.002, weighted=False)
    mechanism, data = folder / f"small{seed}.kin", folder / f"small{seed}.csv"
    mechanism.write_text(system.text(work.start), encoding="utf-8")
    header = ",".join(["time", *system.species])
    np.savetxt(data, np.column_stack([problem.times, work.values]), delimiter=",", header=header, comments="")
    return _fit("`kinsym fit`, new mechanism of 10 reactions", work, [mechanism, data], command)


def _large_network(folder: Path, seed: int, command: Callable[..., str]) -> Trial:
    system = systems.random_network(200, 600, decades=4, seed=seed)
    mechanism = folder / f"large{seed}.kin"
    mechanism.write_text(system.text(sign="="), encoding="utf-8")
    call = partial(command, "simulate", mechanism, "--times", "0:10:11")
    table = np.genfromtxt(call().splitlines(), delimiter=",", names=True)
    exact = _large_reference(system, np.linspace(0, 10, 11))
    error = float((np.abs(np.column_stack([table[name] for name in system.species]) - exact) / exact.max(axis=0)).max())
    name = "`kinsym simulate`, new mechanism of 200 species and 600 reactions"
    return Trial(name, call, error=error, note="error of the concentrations", valid=error <= 1e-6)


def _large_reference(system: systems.System, times: Floats) -> Floats:
    constants = system.constants.tolist()

    def slopes(_: float, amounts: Floats) -> Floats:
        # Many columns at once give the finite-difference Jacobian in one pass over the reactions.
        columns = amounts[:, 0].tolist() if amounts.shape[1] == 1 else amounts
        return np.reshape(system.slopes(columns, constants), amounts.shape)

    return solve_ivp(slopes, (0, times[-1]), system.initial, "Radau", times, vectorized=True, rtol=1e-8, atol=1e-10).y.T
