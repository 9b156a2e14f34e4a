"""One trajectory at given values, with its sensitivities."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinsym.base.arrays import EPSILON, Floats
from kinsym.base.errors import OptionError, SolveError
from kinsym.base.text import did_you_mean
from kinsym.language.cycles import contradiction
from kinsym.solve.logs import split_logs
from kinsym.solve.structs import Run
from kinsym.solve.system import System

_FLOOR = 1e-5  # of a species' peak: below it, the error is absolute
# A negative concentration is the solver's error, and shown as zero, within the sum of these.
_ERROR_SHARE = 1e-2  # of rtol times its own peak
_ROUNDING = 1e-14  # of the highest peak
_STAND_IN = 0.37  # for a value that only noise lines use: no part of a simulation, and clear of poles at 0 and 1
_LOST = 0.1  # of a formula's largest value: the bound on its rounding, which is some ten times the error
_CANCELLING = 1e-6
_WORK = ("steps", "stiff_steps", "rejections", "evaluations", "factorisations")


@dataclass(frozen=True, eq=False)
class Simulation:
    times: Floats
    species: list[str]
    parameters: list[str]
    concentrations: Floats  # times x species
    observables: dict[str, Floats]
    sensitivities: Floats | None  # times x species x parameters
    observable_sensitivities: dict[str, Floats] | None  # each times x parameters
    work: dict[str, int]
    vary: str | None = None  # for a series, the value that `times` holds


def simulate(
    system: System,
    times: Any,
    values: Mapping[str, Any],
    by: Sequence[str] | None,
    rtol: float,
    method: str,
    exact: bool,
    vary: str | None = None,
    at: float | None = None,
) -> Simulation:
    """`by` names the inputs for the sensitivities. With `vary`, `times` are that value's, and each is read `at`."""
    mechanism = system.mechanism
    moments = _checked_times(times)
    values, logged = split_logs(mechanism, values)
    wavelengths = None
    if mechanism.response and "wavelength" in values and "wavelength" not in mechanism.quantities:
        wavelengths = np.array([_finite("wavelength", values.pop("wavelength"))])
    if vary or at is not None:
        from kinsym.solve.series import check_simulated, series_run

        check_simulated(system, vary, moments, values, logged)
    inputs = inputs_from(system, {**values, vary: moments[0]} if vary else values)
    order = None if len(moments) < 2 or (moments[1:] >= moments[:-1]).all() else np.argsort(moments, kind="stable")
    rising = moments if order is None else moments[order]
    varied = [system.inputs[name] for name in by or ()]
    solver = system.solver(len(varied) if exact else 0)

    def run_at(inputs: Floats) -> Run:
        lanes = np.zeros(len(inputs), dtype=np.int64)
        if vary:
            run = series_run(system, solver, method, inputs, lanes, {vary: rising}, math.inf if at is None else at)
        else:
            run = system.new_run(solver, method, inputs, lanes, rising, logged, wavelengths)
        run.tolerance = rtol
        run.floor = _FLOOR
        return run

    run = run_at(inputs)
    _solve(system, run, varied if exact else [])
    work = {name: getattr(run.solver, name) for name in _WORK}
    signals = run.out[:, :, 0]
    if system.kernels.formulas:
        _refuse_lost_digits(system, run)
    if not varied:
        sensitivities = run.out[:, :, :0]
    elif exact:
        sensitivities = run.out[:, :, 1 : 1 + len(varied)] / run.seeds[1 : 1 + len(varied)]
    else:
        sensitivities = np.stack([_difference(system, run, index, run_at) for index in varied], axis=-1)
    if order is not None:
        signals = signals[order.argsort()]
        sensitivities = sensitivities[order.argsort()]
    rows = system.rows
    species = [rows[name] for name in mechanism.species]
    return Simulation(
        moments,
        list(mechanism.species),
        [name for name in mechanism.parameters if name != vary],
        _without_rounding_below_zero(signals[:, species].copy(), rtol),
        {name: signals[:, rows[name]] for name in mechanism.observables},
        None if by is None else sensitivities[:, species],
        None if by is None else {name: sensitivities[:, rows[name]] for name in mechanism.observables},
        work,
        vary,
    )


def _checked_times(times: Any) -> Floats:
    try:
        moments = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        moments = np.empty(0)
    if moments.ndim != 1 or not len(moments) or not (moments > -np.inf).all():
        raise OptionError("times must be one or more finite numbers, such as [0, 1, 10], or inf for the steady state.")
    return moments


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise OptionError(f"The value of {name} must be a finite number, not {value!r}.")
    return number


def inputs_from(system: System, values: Mapping[str, float]) -> Floats:
    """The mechanism's fixed values and starts, overridden by `values`."""
    inputs = system.defaults.copy()
    quantities = system.mechanism.quantities
    for name, value in values.items():
        if name not in quantities:
            raise OptionError(f"The mechanism has no value named '{name}'.{did_you_mean(str(name), quantities)}")
        if name not in system.inputs:
            raise OptionError(f"{name} is given by a formula. Set the values in that formula instead.")
        inputs[system.inputs[name]] = _finite(name, value)
    if values and (fault := contradiction(system.mechanism, values)):
        raise OptionError(f"{system.mechanism.source}: with these values, {fault}")
    if not np.isnan(inputs).any():
        return inputs
    unset = [name for name in quantities if name in system.inputs and np.isnan(inputs[system.inputs[name]])]
    of_noise = system.mechanism.noise_parameters()
    if unlogged := [name for name in unset if name in system.mechanism.logged]:
        name = unlogged[0]
        raise OptionError(
            f"{system.mechanism.source}: the input {name} has neither a log nor a value. Give its log "
            f"(--input log.csv, or values={{{name!r}: (times, readings)}}), or a constant value (--set {name}=1)."
        )
    if missing := [name for name in unset if name not in of_noise]:
        raise OptionError(
            f"{system.mechanism.source}: no value for {', '.join(missing)}. "
            f"Give one in the mechanism ({missing[0]} = 1), or with the times (--set {missing[0]}=1)."
        )
    inputs[np.isnan(inputs)] = _STAND_IN
    return inputs


def _solve(system: System, run: Run, varied: list[int]) -> None:
    inputs = run.inputs
    at_zero = []
    for lane, index in enumerate(varied, 1):
        run.lanes[index] = lane
        run.seeds[lane] = abs(inputs[index]) or 1.0
        if not inputs[index]:
            at_zero.append(lane)
    system.solve(run)
    if at_zero and run.solver.steps:  # zero has no size of its own to control the error by, so take one from its effect
        sizes = np.abs(run.out[:, np.flatnonzero(run.solver.is_amount)]).max(axis=(0, 1), initial=0.0)
        run.seeds[at_zero] = [sizes[0] / sizes[lane] if sizes[0] and sizes[lane] else 1.0 for lane in at_zero]
        system.solve(run)


def _difference(system: System, run: Run, index: int, run_at: Callable[[Floats], Run]) -> Floats:
    inputs = run.inputs.copy()
    inputs[index] += system.difference_step(system.precision(run.method, run.tolerance)) * (abs(inputs[index]) or 1.0)
    moved = run_at(inputs)
    system.solve(moved)
    return (moved.out[:, :, 0] - run.out[:, :, 0]) / (inputs[index] - run.inputs[index])


def _refuse_lost_digits(system: System, run: Run) -> None:
    """A formula that is meant to cancel, such as a mass balance, has errors that are small beside its terms."""
    values = np.abs(run.out[:, :, 0])
    states = len(system.kernels.states)
    errors = EPSILON * np.where(np.isfinite(run.rounding), run.rounding, 0.0)
    terms = (values[:, :states] * run.solver.is_amount).max(initial=1.0)
    lost = (errors > _LOST * np.fmax.reduce(values[:, states:])) & (errors > _CANCELLING * terms)
    if lost.any():
        row, formula = np.argwhere(lost)[0]
        raise SolveError(
            f"{system.mechanism.source}: at t = {run.times[row]:.6g} the formula of {system.kernels.formulas[formula]} "
            "has lost its digits to rounding, as when two nearly equal numbers are subtracted. Write its limit "
            "instead, or the reactions that it stands for."
        )


def _without_rounding_below_zero(concentrations: Floats, rtol: float) -> Floats:
    if concentrations.size and concentrations.min() < 0:
        peaks = np.abs(concentrations).max(axis=0)
        noise = _ERROR_SHARE * rtol * peaks + _ROUNDING * peaks.max()
        concentrations[(concentrations < 0) & (concentrations > -noise)] = 0.0
    return concentrations
