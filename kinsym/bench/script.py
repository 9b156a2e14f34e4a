"""The fit as a competent scipy script makes it: `least_squares` over `odeint`, with forward differences.

Positive parameters move in their logarithms. Each species has its own absolute tolerance, the differences take the
step that suits the tolerance, and only the runs that a parameter touches are solved again. Pure spectra are eliminated
by linear least squares. Of the Objective it takes only the readings, the weights and the bounds.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

from kinsym.base.arrays import Floats
from kinsym.base.text import listed
from kinsym.bench.equations import equations_of
from kinsym.language.mechanism import beyond_reactions
from kinsym.objective.objective import Objective
from kinsym.objective.spectra.mixture import Mixture

_MOST_STEPS = 100_000
_MOST_EVALUATIONS = 300  # by the optimiser, besides the differences
_ROUGH = 1e-4  # the tolerance of a first solve, which finds each species' size
_TRACE = 1e-6  # of the largest species: the least size that any is given
_FLAT = 1e-7  # a singular value of the scaled Jacobian, below which finite differences show nothing


class Outcome(NamedTuple):
    values: Floats
    errors: Floats
    converged: bool


def beyond_script(objective: Objective) -> str:
    """What the problem has that the script cannot do the same work on, in words."""
    spectral = objective.spectral
    runs = objective.experiments
    has = {
        "a series": any(run.series for run in runs),
        "readings at a steady state": any(np.isinf(run.times).any() for run in runs),
        "noise that is not white with fixed weights": objective.noise.groups,
        "priors that are not Gaussian": objective.parameters.other_priors,
        "constraints on the spectra": objective.mixtures and (spectral.nonnegative or spectral.dark_ranges),
        "a reference time": any(run.spectra and run.spectra.reference_time is not None for run in runs),
    }
    found = [*beyond_reactions(objective.system.mechanism), *(words for words, present in has.items() if present)]
    return listed(found) if found else ""


def signals_read(objective: Objective) -> list[str]:
    species = objective.system.mechanism.species
    names = [name for run in objective.experiments if run.table for name in run.table.names]
    names += [name for mixture in objective.mixtures for name in mixture.reported if name in species]
    return list(dict.fromkeys(names))


class Script:
    def __init__(self, objective: Objective, tolerance: float) -> None:
        self.objective = objective
        self.tolerance = tolerance
        self.mechanism = objective.system.mechanism
        self.parameters = parameters = objective.parameters
        self.signals = signals_read(objective)
        self.equations = equations_of(self.mechanism, self.signals)
        self.runs = range(len(objective.experiments))
        self.solves = 0
        self.logarithmic = (parameters.lower >= 0) & (parameters.start > 0)
        largest = max(float(np.nanmax(np.abs(block.values), initial=0.0)) for block in objective.study.blocks())
        self.sizes = np.where(parameters.start != 0, np.abs(parameters.start), largest or 1.0)
        self._peaks: dict[int, Floats] = {}
        self._eliminated = 0  # values of the pure spectra, in the last residuals

    def fit(self) -> Outcome:
        """It raises ValueError if there is no solution at the starts."""
        self._peaks.clear()
        latest: dict[bytes, tuple[list[Floats], Floats]] = {}

        def solved(steps: Floats) -> tuple[list[Floats], Floats]:
            if (key := steps.tobytes()) not in latest:
                latest.clear()
                courses = [self.course(self._values(steps), index) for index in self.runs]
                latest[key] = courses, self.residuals(self._values(steps), courses)
            return latest[key]

        with np.errstate(all="ignore"):
            found = least_squares(
                lambda steps: solved(steps)[1],
                np.zeros(len(self.sizes)),
                lambda steps: self._jacobian(self._values(steps), *solved(steps)),
                (self._steps(self.parameters.lower), self._steps(self.parameters.upper)),
                gtol=None,  # it depends on the data's unit
                max_nfev=_MOST_EVALUATIONS,
            )
            values = self._values(found.x)
            return Outcome(values, self._errors(found.jac, 2 * found.cost) * self._scales(values), found.status > 0)

    def _values(self, steps: Floats) -> Floats:
        start = self.parameters.start
        return np.where(self.logarithmic, start * np.exp(steps * self.logarithmic), start + steps * self.sizes)

    def _steps(self, values: Floats) -> Floats:
        start = self.parameters.start
        return np.where(self.logarithmic, np.log(values / start), (values - start) / self.sizes)

    def _scales(self, values: Floats) -> Floats:
        """The change of each value for a step of 1."""
        return np.where(self.logarithmic, values, self.sizes)

    def nudged(self, values: Floats, j: int) -> Floats:
        step = math.sqrt(self.tolerance) * (max(abs(values[j]), self._scales(values)[j]) or self.sizes[j])
        moved = values.copy()
        moved[j] += step if values[j] + step <= self.parameters.upper[j] else -step
        return moved

    def _jacobian(self, values: Floats, courses: list[Floats], residuals: Floats) -> Floats:
        columns = []
        for j, scale in enumerate(self._scales(values)):
            moved = self.nudged(values, j)
            pairs = enumerate(zip(self.parameters.of_experiment, courses, strict=True))
            again = [self.course(moved, index) if j in own else course for index, (own, course) in pairs]
            columns.append((self.residuals(moved, again) - residuals) * scale / (moved[j] - values[j]))
        return np.nan_to_num(np.array(columns), copy=False).T

    def _errors(self, jacobian: Floats, loss: float) -> Floats:
        objective = self.objective
        normal = jacobian.T @ jacobian
        scales = np.sqrt(np.maximum(normal.diagonal(), 1e-300))
        inverse = np.linalg.pinv(normal / scales / scales[:, None], _FLAT**2, hermitian=True)
        variance = objective.noise.variance(loss, objective.dof(self._eliminated))
        return np.sqrt(variance * inverse.diagonal()) / scales

    def course(self, values: Floats, index: int) -> Floats:
        """One run's signals, as times x signals. NaN where the equations have no solution."""
        self.solves += 1
        run = self.objective.experiments[index]
        given = dict.fromkeys(run.idle, 1.0) | self.objective.inputs(values, index)
        inputs = [given.get(name, self.mechanism.quantities[name].value) for name in self.equations.inputs]
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                if index not in self._peaks:
                    peaks = np.abs(self._states(inputs, run.times, _ROUGH, None)).max(axis=0)
                    self._peaks[index] = np.maximum(peaks, _TRACE * (peaks.max(initial=0.0) or 1.0))
                states = self._states(inputs, run.times, self.tolerance, self._peaks[index])
                signals = self.equations.signals(inputs)(states.T, run.times)
        except (ArithmeticError, ValueError, ODEintWarning):
            return np.full((len(run.times), len(self.signals)), np.nan)
        return np.column_stack(np.broadcast_arrays(run.times, *signals)[1:])

    def _states(self, inputs: list[float | None], times: Floats, tolerance: float, peaks: Floats | None) -> Floats:
        """From each dose to the next. A reading at the time of a dose comes after it."""
        count = len(self.equations.states)
        start = self.equations.start(inputs)(np.zeros(count), 0.0)
        state = np.array(start[:count], dtype=float)
        now = start[count]
        found = np.tile(state, (len(times), 1))
        if not count:
            return found
        species = [self.equations.states.index(dose.species) for dose in self.mechanism.doses]
        doses = sorted(zip(start[count + 1 :: 2], start[count + 2 :: 2], species, strict=True))
        if peaks is None:
            peaks = np.full(count, _TRACE * (max([*np.abs(state), *(abs(each[1]) for each in doses)]) or 1.0))
        slopes = self.equations.slopes(inputs)
        order = times.argsort(kind="stable")
        for moment, amount, place in [*doses, (math.inf, 0.0, 0)]:
            rows = order[(now <= times[order]) & (times[order] < moment)]
            grid = np.concatenate([[now], times[rows], [moment] * bool(now < moment <= times.max())])
            if len(grid) > 1:
                path = odeint(slopes, state, grid, rtol=tolerance, atol=tolerance * peaks, mxstep=_MOST_STEPS)
                found[rows] = path[1 : 1 + len(rows)]
                state = path[-1]
            now = max(now, moment)
            state[place] += amount
        return found

    def residuals(self, values: Floats, courses: list[Floats]) -> Floats:
        parts = []
        self._eliminated = 0
        for run, course in zip(self.objective.experiments, courses, strict=True):
            if table := run.table:
                misfit = course[:, list(map(self.signals.index, table.names))] - table.values
                parts.append((misfit if table.sigma is None else misfit / table.sigma)[~np.isnan(table.values)])
        parts += [self._projected(mixture, courses).ravel() for mixture in self.objective.mixtures]
        if self.parameters.prior_count:
            parts.append(np.sqrt(self.objective.prior_weights()) * (values - self.parameters.centres))
        return np.concatenate(parts)

    def _projected(self, mixture: Mixture, courses: list[Floats]) -> Floats:
        columns = np.zeros((len(mixture.data), len(mixture.names)))
        for position, part in enumerate(mixture.parts):
            course = part.spectra.path_length * courses[part.experiment][part.kept]
            columns[part.rows, mixture.baseline_of(position)] = 1.0
            for name in filter(self.mechanism.species.__contains__, mixture.reported):
                columns[part.rows, mixture.reported[name]] += course[:, self.signals.index(name)]
        if not np.isfinite(columns).all():
            return np.full(mixture.data.shape, np.nan)
        data = mixture.data - columns[:, mixture.unknown :] @ mixture.known if len(mixture.known) else mixture.data
        free = columns[:, : mixture.unknown] / np.maximum(np.abs(columns[:, : mixture.unknown]).max(axis=0), 1e-300)
        if mixture.weights is not None:  # each wavelength is a problem of its own
            roots = np.sqrt(mixture.weights).T[:, :, None]
            free = roots * free
            data = roots * data.T[:, :, None]
        basis, sizes, _ = np.linalg.svd(free, full_matrices=False)
        kept = sizes > _FLAT * sizes[..., :1]
        self._eliminated += int(kept.sum()) * (len(mixture.wavelengths) if mixture.weights is None else 1)
        basis = basis * kept[..., None, :]
        return basis @ (basis.mT @ data) - data
