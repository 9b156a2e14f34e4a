"""Work-precision plots: the time of one solve with sensitivities against the error that it achieves."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.speed import workloads
from benchmarks.speed.entrant import WANTED_ERROR, sweep
from benchmarks.speed.field import entrants
from benchmarks.speed.problem import Problem
from benchmarks.speed.table import OUTPUT, Report
from benchmarks.speed.timing import least_time

TOLERANCES = [10.0**-digits for digits in range(3, 12)]
COLOURS = {"kinsym": "black", "scipy": "C0", "pydiffsol": "C1", "CasADi": "C2", "heyoka": "C3", "libroadrunner": "C4"}


def run(report: Report) -> None:
    OUTPUT.mkdir(exist_ok=True)
    for problem in (workloads.no_oxidation().problem, workloads.robertson().problem, workloads.pollu()):
        report.plots.append(_plot(problem))


def _plot(problem: Problem) -> Path:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.subplots()
    for entrant in entrants(problem):
        if entrant.plotted:
            trials = list(sweep(entrant, problem, TOLERANCES))
            times = [1e3 * least_time(trial.call) for trial in trials]
            style, colour = "o-" if entrant.exact else "x--", COLOURS[entrant.name.split()[0].rstrip(",")]
            axes.loglog([trial.error for trial in trials], times, style, color=colour, label=entrant.name)
    axes.axvline(WANTED_ERROR, color="grey", linestyle=":")
    axes.set(title=f"{problem.name}: one solve with sensitivities", ylabel="time (ms)")
    axes.set_xlabel("error of the sensitivities, over the species' peak")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    path = OUTPUT / f"work-precision-{problem.name.lower().replace(' ', '-')}.png"
    figure.savefig(path, dpi=130)
    return path
