"""Fits of titrations with their standard errors, against kinsym's own fit of Robertson's problem."""

from __future__ import annotations

from benchmarks.speed import titrations, workloads
from benchmarks.speed.entrant import calibrate
from benchmarks.speed.peers import installed, with_kinsym
from benchmarks.speed.table import Report


def run(report: Report) -> None:
    if not installed("kinsym"):
        return
    work = workloads.robertson()
    tolerance = calibrate(with_kinsym.entrant(work.problem, "exact"), work.problem).tolerance
    robertson = with_kinsym.fit_trial(work, "kinsym, Robertson", rtol=tolerance)
    trials = {
        each.name: with_kinsym.titration_trial(each) for each in (titrations.binding(), titrations.triprotic_acid())
    }
    report.time("Fit", [robertson, *trials.values()])
    for name, trial in trials.items():
        report.within(name, 50, trial, robertson, "kinsym's Robertson fit")
