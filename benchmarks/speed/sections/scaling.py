"""Ten times the times, the wavelengths or the experiments; and the memory that a large fit takes."""

from __future__ import annotations

import dataclasses
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import kinsym
from benchmarks.speed import systems, workloads
from benchmarks.speed.peers import installed, with_kinsym
from benchmarks.speed.problem import concentrations
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial

LOCAL_PARAMETERS = """
observe signal = offset + [C]
offset ~ 0
[A]0 ~ 1
local offset, [A]0
"""


def run(report: Report) -> None:
    if not installed("kinsym"):
        return
    fit, spectra = with_kinsym.fit_trial, workloads.spectra
    _tenfold(report, "Robertson", "times", 400, lambda n: fit(workloads.robertson(n)))
    _tenfold(report, "Spectra at 1024 wavelengths", "times", 100, lambda n: fit(spectra(n, 1024)))
    _tenfold(report, "Spectra at 100 times", "wavelengths", 1024, lambda n: fit(spectra(100, n)))
    _tenfold(report, "Two local parameters each", "experiments", 10, _study)
    _memory(report, spectra(2000, 2048))


def _tenfold(report: Report, name: str, what: str, size: int, trial: Callable[[int], Trial]) -> None:
    small, large = (dataclasses.replace(trial(n), solver=f"kinsym, {n} {what}") for n in (size, 10 * size))
    report.time(name, [small, large])
    report.within(f"{name}, {10 * size} {what}", 12, large, small, f"{size} {what}")


def _study(experiments: int) -> Trial:
    """A + B -> C -> D at known amounts of B, with the amount of A and a detector's offset fitted in each run."""
    system, random, times = systems.SECOND_ORDER, np.random.default_rng(3), np.linspace(0, 4000, 50)
    runs = []
    for number in range(experiments):
        initial = np.array([random.uniform(0.8, 1.2), random.uniform(1.3, 2.0), 0, 0])
        values = concentrations(dataclasses.replace(system, initial=initial), times)[:, [0, 2, 3]]
        values += random.normal(0, 0.01, values.shape) + [0, random.normal(0, 0.05), 0]
        runs.append(kinsym.Data(times, values, ["A", "signal", "D"], name=f"run{number}", set={"[B]0": initial[1]}))
    model = kinsym.parse(system.text(np.array([2.5, 0.5])).replace("[A]0 = 1.0\n", "") + LOCAL_PARAMETERS)
    fit = partial(kinsym.fit, model, runs, workers=1, progress=False)
    result = fit()
    pairs = zip(system.names, system.constants, strict=True)
    gap = max(abs(result.values[name] - true) / result.errors[name] for name, true in pairs)
    return Trial("kinsym", lambda: fit().errors, note=f"{gap:.1f} standard errors from the truth", valid=gap < 4)


def _memory(report: Report, work: workloads.SpectralFit) -> None:
    name, target = f"{work.name}, peak memory", "at most 3x the data above the baseline, the data included"
    if sys.platform != "linux":
        report.not_measured(name, target)
        return
    script = Path(__file__).parents[1] / "scripts" / "peak_memory.py"
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.npz")
        np.savez(data, times=work.problem.times, values=work.values, channels=work.channels)
        command = [sys.executable, str(script), work.problem.system.text(work.start), str(data)]
        ratio = int(subprocess.check_output(command)) / work.values.nbytes
    report.judge(name, target, ratio, ratio <= 3)
