"""One solve with sensitivities to every constant."""

from __future__ import annotations

from benchmarks.speed import workloads
from benchmarks.speed.entrant import calibrate
from benchmarks.speed.field import entrants
from benchmarks.speed.problem import Problem
from benchmarks.speed.table import Report, fastest
from benchmarks.speed.timing import Trial


def run(report: Report) -> None:
    _race(report, "NO oxidation, solve with sensitivities", workloads.no_oxidation().problem)

    work = "Robertson, solve with sensitivities"
    trials = _race(report, work, workloads.robertson().problem)
    report.faster(work, 10, fastest(trials, "kinsym"), fastest(trials, "pydiffsol"), "pydiffsol")

    work = "POLLU, solve with 25 sensitivities"
    trials = _race(report, work, workloads.pollu())
    report.faster(work, 10, fastest(trials, "kinsym"), fastest(trials, "CasADi with jit"), "CasADi with jit")


def _race(report: Report, work: str, problem: Problem) -> list[Trial]:
    trials = [calibrate(entrant, problem) for entrant in entrants(problem)]
    report.time(work, trials)
    return trials
