"""Whole fits of spectra through a Gaussian response. Both sides also give their standard errors and spectra."""

from __future__ import annotations

from benchmarks.speed import blurred
from benchmarks.speed.peers import installed, with_kinsym
from benchmarks.speed.table import Report, fastest


def run(report: Report) -> None:
    for work in (blurred.photosystem(report.photosystem), blurred.chirped()):
        trials = (
            [with_kinsym.blurred_trial(work, findings) for findings in (True, False)] if installed("kinsym") else []
        )
        if installed("pyglotaran"):
            from benchmarks.speed.peers import with_pyglotaran

            trials.append(with_pyglotaran.blurred_trial(work))
        name = work.name
        report.time(name, trials)
        report.faster(name, 30, fastest(trials, "kinsym"), fastest(trials, "pyglotaran"), "pyglotaran")
