"""Whole processes, from the shell to the answer, against a scipy script that fits the NO oxidation."""

from __future__ import annotations

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy
from scipy.integrate import odeint

import kinsym
from benchmarks.speed import systems, workloads
from benchmarks.speed.peers import installed
from benchmarks.speed.problem import MAX_STEPS, Problem
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial
from kinsym.base.arrays import Floats

SCRIPT = Path(__file__).parents[1] / "scripts" / "scipy_fit.py"
NO_OXIDATION = [workloads.MECHANISMS / f"no_oxidation.{suffix}" for suffix in ("kin", "csv")]
# Times the scipy script: half of what each took in kinsym 0.1.0.
LATER_WAITS = {"stiffness": 2.5, "spectra": 3.6, "SBE": 6.7, "the bootstrap": 0.5}


def run(report: Report) -> None:
    for package in (scipy, kinsym):
        if not Path(importlib.util.cache_from_source(str(package.__file__))).exists():
            raise RuntimeError(f"{package.__name__} has no bytecode, which would slow its start. Run compileall on it.")
    work = workloads.no_oxidation()
    call = partial(_python, SCRIPT, NO_OXIDATION[1])
    script = _checked("scipy script", work, call, np.array(call().split(), dtype=float).reshape(2, -1))
    with tempfile.TemporaryDirectory() as folder:
        cases = _cases(Path(folder)) if installed("kinsym") else []
        report.time("Whole process", [script, *(trial for trial, _ in cases)])
        waits = _later_waits(Path(folder)) if installed("kinsym") else {}
    for trial, times in cases:
        report.within(trial.solver, times, trial, script, "the scipy script")
    for name, seconds in waits.items():
        ratio, most = seconds / script.seconds, LATER_WAITS[name]
        report.judge(
            f"The wait at the first use of {name}", f"at most {most:g}x the scipy script", ratio, ratio <= most
        )


def _cases(folder: Path) -> list[tuple[Trial, float]]:
    """Each trial with its target. A mechanism is new to a cache that has seen only another one of its kind."""
    empty, used, work = folder / "empty", folder / "used", workloads.no_oxidation()
    empty.mkdir()
    filling = partial(_kinsym, used)
    first = _fit("`kinsym fit`, first run after installing", work, NO_OXIDATION, filling)
    first.call = partial(_on_copy(empty), "fit", *NO_OXIDATION)
    cached = _fit("`kinsym fit`, mechanism cached", work, NO_OXIDATION, filling)

    filling("fit", *_small_network(folder, seed=1)[1])
    new = _fit("`kinsym fit`, new mechanism of 10 reactions", *_small_network(folder, seed=2), _on_copy(used))

    filling(*_simulation(folder, systems.random_network(200, 600, decades=4, seed=1)))
    return [(cached, 1.5), (new, 5), (first, 10), (_large_network(folder, _on_copy(used)), 20)]


def _later_waits(folder: Path) -> dict[str, float]:
    """How much longer a command takes the first time than the second, once a plain fit has been run."""
    mechanism, table, spectra = (folder / name for name in ("later.kin", "table.csv", "spectra.csv"))
    mechanism.write_text("A + B -> C -> D\nk1 ~ 2\nk2 ~ 0.5\n[A]0 = 1\n[B]0 = 1.5\n", encoding="utf-8")
    simulate = partial(_kinsym, folder / "used", "simulate", mechanism, "--times", "0:8:40", "--noise", "0.01")
    table.write_text(simulate(), encoding="utf-8")
    spectra.write_text(simulate("--spectra", "300:700:30", "--only", "A,C,D"), encoding="utf-8")
    commands = {
        "stiffness": (table, "--solver", "stiff"),
        "spectra": (spectra, "--dark", "B"),
        "SBE": (spectra, "--dark", "B", "--method", "sbe"),
        "the bootstrap": (table, "--intervals", "bootstrap"),
    }
    fit = partial(_kinsym, folder / "later", "fit", mechanism)
    fit(table)
    return {name: _timed(partial(fit, *each))[1] - _timed(partial(fit, *each))[1] for name, each in commands.items()}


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


def _timed(call: Callable[[], str]) -> tuple[str, float]:
    """A process has nothing to warm up, so the run that is checked is also its first timing."""
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def _fit(name: str, work: workloads.Fit, files: list[Path], command: Callable[..., str]) -> Trial:
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "result.json")
        _, seconds = _timed(partial(command, "fit", *files, "--json", record))
        parameters = json.loads(record.read_text(encoding="utf-8"))["parameters"]
    found = np.array([[parameters[each][part] for each in work.problem.system.names] for part in ("value", "error")])
    trial = _checked(name, work, partial(command, "fit", *files), found)
    trial.seconds = seconds
    return trial


def _checked(name: str, work: workloads.Fit, call: Callable[[], str], found: Floats) -> Trial:
    """`found` has a row of constants and a row of their errors."""
    trial = work.trial(name, lambda: workloads.Answer(*found / work.problem.system.constants))
    trial.call = call
    return trial


def _small_network(folder: Path, seed: int) -> tuple[workloads.Fit, list[Path]]:
    system = systems.random_network(7, 10, decades=1, seed=seed)
    problem = Problem("10 reactions", system, np.geomspace(0.02, 10, 40), stiff=False)
    work = workloads.simulated_table(problem, np.full(10, 1.5), noise=0.002, weighted=False)
    mechanism, data = folder / "small.kin", folder / "small.csv"
    mechanism.write_text(system.text(work.start), encoding="utf-8")
    header = ",".join(["time", *system.species])
    np.savetxt(data, np.column_stack([problem.times, work.values]), delimiter=",", header=header, comments="")
    return work, [mechanism, data]


def _simulation(folder: Path, system: systems.System) -> list[object]:
    mechanism = folder / "large.kin"
    mechanism.write_text(system.text(sign="="), encoding="utf-8")
    return ["simulate", mechanism, "--times", "0:10:11"]


def _large_network(folder: Path, command: Callable[..., str]) -> Trial:
    system = systems.random_network(200, 600, decades=4, seed=2)
    call = partial(command, *_simulation(folder, system))
    output, seconds = _timed(call)
    table = np.genfromtxt(output.splitlines(), delimiter=",", names=True)
    exact = _large_reference(system, np.linspace(0, 10, 11))
    error = float((np.abs(np.column_stack([table[name] for name in system.species]) - exact) / exact.max(axis=0)).max())
    name = "`kinsym simulate`, new mechanism of 200 species and 600 reactions"
    return Trial(name, call, error=error, note="error of the concentrations", valid=error <= 1e-6, seconds=seconds)


def _large_reference(system: systems.System, times: Floats) -> Floats:
    constants = system.constants.tolist()
    places = np.arange(len(system.species))

    def jacobian(amounts: Floats, _: float) -> Floats:
        # A complex step in every species at once gives the exact Jacobian in one pass over the reactions.
        return np.imag(system.slopes(amounts[:, None] + 1e-30j * (places[:, None] == places), constants)) * 1e30

    def slopes(amounts: Floats, _: float) -> list[float]:
        return system.slopes(amounts.tolist(), constants)

    return odeint(slopes, system.initial, times, Dfun=jacobian, rtol=1e-9, atol=1e-10, mxstep=MAX_STEPS)
