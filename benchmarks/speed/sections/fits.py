"""Whole fits of concentrations, each solver at the tolerance that its solve needed."""

from __future__ import annotations

from functools import partial

from benchmarks.speed import workloads
from benchmarks.speed.entrant import Entrant, calibrate
from benchmarks.speed.field import entrants
from benchmarks.speed.peers import least_squares, with_kinsym, with_scipy
from benchmarks.speed.table import Report, fastest
from benchmarks.speed.timing import Trial


def run(report: Report) -> None:
    work = "Robertson, whole fit"
    trials = _race(report, work, workloads.robertson())
    ours = fastest(trials, "kinsym")
    rival = fastest(trial for trial in trials if trial is not ours)
    report.faster(work, 10, ours, rival, f"the fastest peer ({rival.solver if rival else 'none'})")
    report.faster(work, 10, ours, fastest(trials, with_scipy.DIFFERENCES), "`odeint` under `least_squares`")

    work = "NO oxidation, whole fit"
    trials = _race(report, work, workloads.no_oxidation())
    report.within(work, 1, fastest(trials, "kinsym"), fastest(trials, "heyoka"), "heyoka under `least_squares`")


def _race(report: Report, name: str, work: workloads.TableFit) -> list[Trial]:
    trials = [_trial(entrant, work) for entrant in entrants(work.problem)]
    report.time(name, trials)
    return trials


def _trial(entrant: Entrant, work: workloads.TableFit) -> Trial:
    solve = calibrate(entrant, work.problem)
    assert solve.tolerance
    if entrant.name == "kinsym":
        trial = with_kinsym.fit_trial(work, rtol=solve.tolerance)
    else:
        fit = partial(least_squares.fit_table, work, entrant.build(solve.tolerance))
        trial = least_squares.quickest(work, entrant.name, fit)
    trial.tolerance, trial.error, trial.valid = solve.tolerance, solve.error, trial.valid and solve.valid
    return trial
