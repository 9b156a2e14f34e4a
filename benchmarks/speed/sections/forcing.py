"""One warm solve beside libroadrunner's: rates that depend on time, and the PEtab problems in `--models`.

Both get the same SBML and output times. The reference is libroadrunner's own solution at a tolerance of 1e-13.
"""

from __future__ import annotations

import csv
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import kinsym
from benchmarks.speed.entrant import loosest
from benchmarks.speed.peers import installed
from benchmarks.speed.problem import MAX_STEPS
from benchmarks.speed.table import Report
from kinsym.base.arrays import Floats

WANTED_ERROR = 1e-5  # of each species' peak
OUTPUTS = 21
FORCINGS = {  # all so wide that libroadrunner does not pass over them
    "A fading rate": "exp(-0.1*t)",
    "A daily cycle": "1 + sin(t)",
    "A Gaussian pulse": "exp(-((t - 8)/3)^2)",
    "Two sigmoids": "1/(1 + exp(5 - t))/(1 + exp(t - 12))",
}


def run(report: Report) -> None:
    if not installed("libroadrunner"):
        report.not_measured("Warm solves of SBML models", "at least 1x as fast as libroadrunner")
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, forcing in FORCINGS.items():
            path = Path(folder, f"{name}.xml")
            kinsym.parse(f"2 A -> B : 0.3*({forcing})\nB -> C : 0.2\n[A]0 = 1").save(path)
            _race(report, name, path, 40.0)
    for path, end in _problems(report.models):
        _race(report, path.parent.name, path, end)


def _problems(folders: list[Path]) -> Iterator[tuple[Path, float]]:
    """The models that are laid out as in PEtab's benchmark collection, each with the time of its last reading."""
    for measurements in sorted(path for folder in folders for path in folder.rglob("measurementData*.tsv")):
        model = measurements.with_name(f"model_{measurements.parent.name}.xml")
        if model.exists():
            with measurements.open(encoding="utf-8") as table:
                times = [float(row["time"]) for row in csv.DictReader(table, delimiter="\t")]
            yield model, max(filter(np.isfinite, times), default=100.0)


def _race(report: Report, name: str, path: Path, end: float) -> None:
    import roadrunner

    times = np.linspace(0, end, OUTPUTS)
    model = kinsym.load(path)
    runner = roadrunner.RoadRunner(str(path))
    assert runner.model is not None
    species = [each for each in runner.model.getFloatingSpeciesIds() if each in model.species]
    columns = [model.species.index(each) for each in species]
    runner.timeCourseSelections = [f"[{each}]" for each in species]
    runner.integrator.maximum_num_steps = MAX_STEPS
    settings = [0.0, 0.0]

    def theirs(tolerance: float, scale: float) -> Floats:
        if settings != [tolerance, scale]:  # so that setting them is not timed
            settings[:] = tolerance, scale
            runner.integrator.relative_tolerance = tolerance
            runner.integrator.absolute_tolerance = tolerance * scale
        runner.reset()
        return runner.simulate(times=times)

    reference = np.array(theirs(1e-13, 1e-6))
    peaks = np.abs(reference).max(axis=0)
    peaks[peaks == 0] = peaks.max()
    least = float(peaks.min())
    solvers = {
        "kinsym": lambda tolerance: model.simulate(times, rtol=tolerance).concentrations[:, columns],
        "libroadrunner": lambda tolerance: theirs(tolerance, least),
    }
    ours, other = (loosest(solver, solve, reference, peaks, WANTED_ERROR) for solver, solve in solvers.items())
    report.time(f"{name}, solve", [ours, other])
    report.faster(f"{name}, solve", 1, ours, other, "libroadrunner")
