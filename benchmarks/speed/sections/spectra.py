"""Fits of spectra, as far as the constants, their standard errors and the pure spectra."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed import workloads
from benchmarks.speed.entrant import USUAL_TOLERANCE, Entrant, calibrate
from benchmarks.speed.peers import bare_numpy, installed, with_kinsym, with_scipy
from benchmarks.speed.table import Report, fastest
from benchmarks.speed.timing import Trial
from kinsym.base.arrays import Floats


def run(report: Report) -> None:
    for times, wavelengths in [(100, 1024), (1000, 2048)]:
        _first_order(report, workloads.spectra(times, wavelengths), with_sbe=times == 100)
    _second_order(report, workloads.spectra(100, 1024, second_order=True))


def _first_order(report: Report, work: workloads.SpectralFit, with_sbe: bool) -> None:
    trials = _numpy_trials(work, USUAL_TOLERANCE)
    if installed("pyglotaran"):
        from benchmarks.speed.peers import with_pyglotaran

        trials.append(with_pyglotaran.fit_trial(work))
    if installed("kinsym"):
        trials[:0] = with_kinsym.findings_trial(work), with_kinsym.fit_trial(work)
    name, ours = work.name, next((trial for trial in trials if trial.solver == "kinsym"), None)
    report.time(name, trials)
    report.faster(name, 50, ours, fastest(trials, "pyglotaran"), "pyglotaran")
    report.within(name, 2, ours, fastest(trials, bare_numpy.NAME), "the bare numpy loop")
    if with_sbe and ours:
        _sbe(report, work)


def _sbe(report: Report, work: workloads.SpectralFit) -> None:
    joint, successive = with_kinsym.fit_trial(work), with_kinsym.fit_trial(work, "kinsym, SBE", method="sbe")
    # One pass linearises each wavelength where the estimate then stood, so it ends near the optimum and not on it.
    successive.valid = successive.distance is not None and successive.distance <= 3
    successive.note = "one pass; counts within 3 standard errors"
    report.time(f"{work.name}, SBE", [successive, joint], shown=False)
    report.within(f"{work.name}, SBE", 20, successive, joint, "kinsym's Gauss-Newton")


def _second_order(report: Report, work: workloads.SpectralFit) -> None:
    problem = work.problem
    solve = calibrate(Entrant("odeint", partial(with_scipy.by_sensitivity_equations, problem)), problem)
    assert solve.tolerance
    trials = _numpy_trials(work, solve.tolerance)
    trials[0].tolerance, trials[0].error, trials[0].note = (
        solve.tolerance,
        solve.error,
        f"over odeint and numba {trials[0].note}".strip(),
    )
    if installed("kinsym"):
        solve = calibrate(with_kinsym.entrant(problem, "exact"), problem)
        ours = with_kinsym.fit_trial(work, rtol=solve.tolerance)
        ours.error, ours.valid = solve.error, ours.valid and solve.valid
        trials[:0] = with_kinsym.findings_trial(work, rtol=solve.tolerance), ours
    name = work.name
    report.time(name, trials)
    report.within(name, 1, fastest(trials, "kinsym"), fastest(trials, bare_numpy.NAME), "the bare numpy loop")


def _numpy_trials(work: workloads.SpectralFit, tolerance: float) -> list[Trial]:
    solve = work.profiles(tolerance)

    def bare() -> workloads.Answer:
        return work.answer(*bare_numpy.fit_spectra(solve, work.values, work.start))

    def residuals(steps: Floats) -> Floats:
        q = np.linalg.qr(solve(work.start * np.exp(steps))[0])[0]
        return (work.values - q @ (q.T @ work.values)).ravel()

    def projected() -> workloads.Answer:
        found = least_squares(residuals, np.zeros(len(work.start)), ftol=1e-6)
        factors = work.start * np.exp(found.x)
        amplitudes = np.linalg.pinv(solve(factors)[0]) @ work.values
        return work.answer(factors, found.jac.T @ found.jac, 2 * found.cost, amplitudes)

    return [
        work.trial(bare_numpy.NAME, bare),
        work.trial("scipy least_squares, projection, finite differences", projected),
    ]
