"""Fits of concentrations with their standard errors, each solver at the tolerance that its solve needed."""

from __future__ import annotations

from functools import partial

from benchmarks.speed import workloads
from benchmarks.speed.entrant import Entrant, calibrate
from benchmarks.speed.field import entrants
from benchmarks.speed.peers import least_squares, with_kinsym
from benchmarks.speed.table import Report, fastest
from benchmarks.speed.timing import Trial


def run(report: Report) -> None:
    work = "Robertson, fit"
    exact, coarse = _race(report, work, workloads.robertson())
    ours = fastest(exact, "kinsym")
    rival = fastest(trial for trial in exact if trial is not ours)
    report.faster(work, 10, ours, rival, f"the fastest peer at equal accuracy ({rival.solver if rival else 'none'})")
    report.faster(work, 10, ours, fastest(exact, "scipy"), "`odeint` on the sensitivity equations, at equal accuracy")
    report.faster(work, 10, ours, fastest(coarse, "scipy"), "`odeint` with finite differences, which are less accurate")

    work = "NO oxidation, fit"
    exact, _ = _race(report, work, workloads.no_oxidation())
    report.within(work, 1, fastest(exact, "kinsym"), fastest(exact, "heyoka"), "heyoka under `least_squares`")


def _race(report: Report, name: str, work: workloads.TableFit) -> tuple[list[Trial], list[Trial]]:
    """The trials at equal accuracy, and those by finite differences."""
    field = entrants(work.problem)
    exact, coarse = ([_trial(each, work) for each in field if each.exact == wanted] for wanted in (True, False))
    ours = [trial for trial in exact if trial.solver == "kinsym"]
    with_findings = [with_kinsym.findings_trial(work, rtol=trial.tolerance) for trial in ours]
    report.time(name, [*with_findings, *exact, *coarse])
    return exact, coarse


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
