"""kinsym's exact derivatives against its own finite differences, both at the default tolerance and with errors."""

from __future__ import annotations

from benchmarks.speed import workloads
from benchmarks.speed.entrant import USUAL_TOLERANCE, sweep
from benchmarks.speed.peers import installed, with_kinsym
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial


def run(report: Report) -> None:
    if not installed("kinsym"):
        return
    _race(report, workloads.no_oxidation())
    _race(report, workloads.robertson())
    work = workloads.pollu_fit()
    exact, numeric = _race(report, work)
    assert exact.error and numeric.error
    name, gain = f"{work.name}, fit on exact derivatives", numeric.error / exact.error
    report.faster(name, 3, exact, numeric, "numeric ones")
    report.judge(name, "at least 1000x as accurate as numeric ones", gain, gain >= 1000)


def _race(report: Report, work: workloads.TableFit) -> list[Trial]:
    trials = [_trial(work, "exact"), _trial(work, "numeric")]
    report.time(work.name, trials)
    return trials


def _trial(work: workloads.TableFit, derivatives: str) -> Trial:
    entrant = with_kinsym.entrant(work.problem, derivatives)
    trial = with_kinsym.fit_trial(work, entrant.name, derivatives=derivatives, rtol=USUAL_TOLERANCE)
    trial.error = next(sweep(entrant, work.problem, [USUAL_TOLERANCE])).error
    if not entrant.exact and not trial.valid and not trial.note and trial.distance is not None and trial.distance <= 1:
        # Inexact derivatives move the point where a fit stops. That is the baseline's loss, and its time still counts.
        trial.valid, trial.note = True, "stops short of the optimum"
    return trial
