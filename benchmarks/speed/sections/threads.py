"""Many fits on two threads. This is the only section that uses a second core."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.speed import workloads
from benchmarks.speed.peers import installed, with_kinsym
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial

# Each lasts a few seconds on one thread.
MANY: dict[str, Any] = {"2000 starts": {"starts": 2000}, "8000 bootstraps": {"intervals": "bootstrap", "samples": 8000}}
ROUNDS = 2  # so that the slower side gets as many turns as the quicker


def run(report: Report) -> None:
    if not installed("kinsym"):
        return
    work = workloads.robertson()
    for name, options in MANY.items():
        one, two = (_trial(work, workers, options) for workers in (1, 2))
        report.time(f"Robertson, {name}", [one, two, *map(_control, (1, 2))], ROUNDS)
        report.faster(f"Robertson, {name} on 2 threads", 1.7, two, one, "one thread")


def _control(threads: int) -> Trial:
    """Work that divides perfectly, to show what the machine's second core is worth."""
    numbers = np.linspace(0, 1, 50_000)

    def call() -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: np.sin(numbers).sum(), range(2000)))

    return Trial(f"control: numpy's sine, threads={threads}", call)


def _trial(work: workloads.TableFit, workers: int, options: dict[str, Any]) -> Trial:
    trial = with_kinsym.fit_trial(work, f"kinsym, workers={workers}", workers=workers, **options)
    fit = with_kinsym.fitter(work, workers=workers, **options)
    trial.call = lambda: fit().to_dict()  # so that intervals put off until they are read are timed too
    return trial
