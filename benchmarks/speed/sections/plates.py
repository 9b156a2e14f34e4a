"""Plates of decays in which every twelfth well is blank: against their wells one by one, and against their size."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import kinsym
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial

STARTED = "A -> B : k\nobserve y = offset + [A]\nk ~ 2\n[A]0 ~ 1\noffset ~ 0\n"
UNSTARTED = "A -> B : k\nobserve y = offset + [A]\n[A]0 ~ ?\noffset ~ ?\n"
TIMES = np.linspace(0, 5, 20)
SIZES = 96, 384, 1536
SAME_SQUARES = 0.01  # variances
ROUNDS = 3
READ = {"with errors": "errors", "with findings": "findings"}


def run(report: Report) -> None:
    for starts, text in (("from starts", STARTED), ("no starts", UNSTARTED)):
        _separate(report, f"96 wells, all local, {starts}", kinsym.parse(text + "local k, [A]0, offset"))
    _shared(report, "One rate constant", kinsym.parse(STARTED + "local [A]0, offset"))


def _wells(count: int) -> list[kinsym.Data]:
    random = np.random.default_rng(0)
    curves = (random.normal((well % 12 > 0) * np.exp(-TIMES), 0.01) for well in range(count))
    return [kinsym.Data(TIMES, curve, ["y"], name=f"w{well}") for well, curve in enumerate(curves)]


def _fit_each(model: kinsym.Model, studies: list[Any], read: str) -> list[kinsym.Result]:
    results = [kinsym.fit(model, data, workers=1, progress=False) for data in studies]
    for result in results:
        _ = result.errors, getattr(result, read)
    return results


def _separate(report: Report, name: str, model: kinsym.Model) -> None:
    wells = _wells(SIZES[0])
    for label, read in READ.items():
        together = Trial("the plate", partial(_fit_each, model, [wells], read))
        apart = Trial("its wells one by one", partial(_fit_each, model, wells, read))
        (plate,) = _fit_each(model, [wells], read)
        least = sum(each.ssq for each in _fit_each(model, wells, read))
        together.valid = plate.converged and plate.ssq <= least * (1 + SAME_SQUARES / plate.dof)
        report.time(f"{name}, {label}", [together, apart], ROUNDS)
        report.within(f"{name}, {label}", 2, together, apart, "its wells one by one")


def _shared(report: Report, name: str, model: kinsym.Model) -> None:
    """Twice what is linear is allowed, as the larger plates no longer fit in the processor's cache."""
    for label, read in READ.items():
        trials = []
        for size in SIZES:
            call = partial(_fit_each, model, [_wells(size)], read)
            (plate,) = call()
            valid = plate.converged and abs(plate.values["k"] - 1) < 4 * plate.errors["k"]
            trials.append(Trial(f"{size} wells", call, valid=valid))
        report.time(f"{name}, {label}", trials, ROUNDS)
        for size, trial in zip(SIZES[1:], trials[1:], strict=True):
            report.within(f"{name}, {size} wells, {label}", 2 * size / SIZES[0], trial, trials[0], trials[0].solver)
