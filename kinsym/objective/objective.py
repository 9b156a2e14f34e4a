"""The function that every method minimises: the model, its observation and its noise, with the spectra eliminated.

With y the readings, f the predicted ones and W the noise's weights, the weighted residuals are r = sqrt(W) (y - f), and
J = sqrt(W) df/dparameters. The loss is r'r; under another likelihood it is -2 log L but for a constant, and r
and W are the working ones. What is already known of a parameter counts as one more reading.

Near given values it is taken as loss - 2 step'J'r + step'J'J step, so the
`gradient` here is J'r, which points downhill, and the curvature is the `normal` matrix J'J.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import EPSILON, Floats, Integers
from kinsym.base.errors import SolveError
from kinsym.data.experiment import Experiment, Study
from kinsym.language.formula import Formula
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import names_behind
from kinsym.objective.accuracy import ROUNDING, loss_uncertainty, squared_sizes
from kinsym.objective.kinetics import DifferencedRuns, Kinetics, Runs
from kinsym.objective.noise import SPECTRA, Noise
from kinsym.objective.noise.likelihood import WHITE
from kinsym.objective.plate import MANY_RUNS
from kinsym.objective.priors import loss_of_priors
from kinsym.objective.spectra.mixture import mixtures_of
from kinsym.objective.spectra.model import SpectralModel
from kinsym.objective.spectra.projection import Projection
from kinsym.objective.structs import MODELLED_OFFSET
from kinsym.objective.work import Allowance
from kinsym.objective.workspace import Linearisation, Workspace, read_signals
from kinsym.solve.structs import EXPONENTIAL

_BEST_PRECISION = 1e-13  # of a loss, even from a closed form: its residuals are differences of rounded numbers
# The share of a constant level that counts as signal. Integration holds a concentration to a share of its whole size.
_LEVEL = 1e-7
_INTEGRATED_LEVEL = 1e-2
_LEVEL_ROUNDING = 4 * EPSILON
_REMEMBERED = 3  # projections: errors, twins and residuals each ask for those of one fit, a pass over all the spectra
UNSOLVABLE = (SolveError, np.linalg.LinAlgError)


class Trajectory(NamedTuple):
    """One experiment's model, at its rows in the user's order. Signals are numbered by `System.rows`."""

    values: Floats  # times x signals
    derivatives: Floats  # times x signals x the parameters below
    parameters: Integers


class Prediction(NamedTuple):
    """One experiment's fitted values, shaped like its measured ones."""

    table: Floats | None
    spectra: Floats | None


class Part(NamedTuple):
    """Some of an objective's runs. Where only they change, its loss changes as theirs does."""

    objective: Objective
    own: Integers  # their parameters, among those of the whole

    def within(self, whole: Floats, values: Floats) -> Floats:
        """The values of the whole, with these for its own."""
        whole = whole.copy()
        whole[self.own] = values
        return whole

    def place_of(self, j: int) -> int:
        return int(np.searchsorted(self.own, j))


class Objective:
    """It may be shared between threads, and pickled. Where the model has no solution it raises SolveError."""

    def __init__(self, kinetics: Kinetics, study: Study, noise: Noise, spectral: SpectralModel) -> None:
        self.kinetics = kinetics
        self.study = study
        self.noise = noise
        self.spectral = spectral
        self.system = kinetics.system
        self.parameters = kinetics.parameters
        self.experiments = study.experiments
        self.mixtures = mixtures_of(
            kinetics.system, study.experiments, spectral, noise.of(SPECTRA) if noise.groups else WHITE
        )
        self.plate = self.parameters.plate if len(self.experiments) > MANY_RUNS and not self.mixtures else None
        self._parts: dict[tuple[int, ...], Part] = {}
        self._projected: dict[tuple[bytes, bool], tuple[Linearisation, list[Projection]]] = {}
        self._of_this_thread = threading.local()
        self.points = 0  # the readings
        self.squared_norm = 0.0  # of the weighted signal; see `accuracy`
        level = 0.0
        integrated = self.system.methods[kinetics.solver] > EXPONENTIAL
        for experiment in study.experiments:
            if (table := experiment.table) is not None:
                varying, whole = squared_sizes(table.values, table.sigma)
                share = _INTEGRATED_LEVEL if integrated and not self.system.kernels.formulas else _LEVEL
                self.points += int(np.count_nonzero(table.values == table.values))
                self.squared_norm += varying + share**2 * whole
                level += whole
        for mixture in self.mixtures:
            varying, whole = mixture.squared_sizes()
            self.points += mixture.points
            self.squared_norm += varying + _LEVEL**2 * whole
            level += whole
        self.offset = MODELLED_OFFSET * _modelled_readings(study, noise) if noise.groups else 0.0  # within the loss
        self.rounding = ROUNDING * self.squared_norm
        self.least_error = _LEVEL_ROUNDING * math.sqrt(level)  # the norm of the weighted model's, at any tolerance

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self.kinetics, self.study, self.noise, self.spectral)

    def replaced(
        self, experiments: list[Experiment] | None = None, noise: Noise | None = None, **kinetics: Any
    ) -> Objective:
        """With other readings, weights or noise, or with other fields of its Kinetics."""
        study = self.study if experiments is None else replace(self.study, experiments=experiments)
        return Objective(
            self.kinetics._replace(**kinetics) if kinetics else self.kinetics, study, noise or self.noise, self.spectral
        )

    def solved_with(self, rtol: float, allowance: Allowance | None = None) -> Objective:
        """As `replaced`, but where it can it shares the workspaces, which take longer to make than to evaluate."""
        if not self.kinetics.exact:
            return self.replaced(rtol=rtol, allowance=allowance)
        other = object.__new__(Objective)
        kinetics = self.kinetics._replace(rtol=rtol, allowance=allowance)
        vars(other).update(vars(self), kinetics=kinetics, _parts={}, _projected={})
        return other

    def only(self, names: Sequence[str]) -> Objective:
        """These columns' readings alone, and no priors."""
        experiments = []
        for run in self.experiments:
            table = run.table and replace(
                run.table, values=np.where(np.isin(run.table.names, names), run.table.values, np.nan)
            )
            experiments.append(replace(run, table=table, spectra=run.spectra if SPECTRA in names else None))
        return self.replaced(experiments, parameters=self.parameters.without_priors())

    def part(self, *runs: int) -> Part:
        if runs not in self._parts:
            of_experiment = self.parameters.of_experiment
            own = of_experiment[runs[0]]
            if len(runs) > 1:
                own = np.unique(np.concatenate([of_experiment[index] for index in runs]))
            experiments = [self.experiments[index] for index in runs]
            self._parts[runs] = Part(self.replaced(experiments, parameters=self.parameters.only(own, runs)), own)
        return self._parts[runs]

    def part_with(self, members: Sequence[int] | Integers, refitted: bool = False) -> Part:
        """All that changes when these parameters move, and the others are held or else `refitted`."""
        plate = self.plate
        if plate is None or min(members) < plate.shared or (refitted and plate.shared):
            return Part(self, np.arange(len(self.parameters)))
        return self.part(*np.unique(plate.run_of[members]).tolist())

    def workspace(self, derivatives: bool = True, joint: bool = False) -> Workspace:
        """This thread's. It serves this objective until one that shares it asks for it."""
        mine: dict[Any, Workspace] = self._of_this_thread.__dict__
        if (derivatives, joint) not in mine:
            if derivatives and not self.kinetics.exact:
                runs: Runs = DifferencedRuns(self.kinetics, self.experiments, math.sqrt(self.squared_norm))
            else:
                runs = Runs(self.kinetics, self.experiments, derivatives)
            mine[derivatives, joint] = Workspace(runs, self.mixtures, self.noise, joint, self.plate)
        workspace = mine[derivatives, joint]
        workspace.runs.kinetics = self.kinetics
        return workspace

    def loss(self, values: Floats, spectra: Sequence[Floats] | None = None) -> float:
        """Infinite where there is none. With `spectra`, one array for each mixture, those are held and not fitted."""
        if self.mixtures and spectra is None and (known := self._projected.get((values.tobytes(), False))):
            return known[0].loss if known[0].loss == known[0].loss else math.inf
        workspace = self.workspace(False)
        try:
            workspace.evaluate(values, spectra=spectra)
        except SolveError:
            return math.inf
        loss = workspace.quadratic.loss
        return loss if loss == loss else math.inf

    def linearise(
        self,
        values: Floats,
        tolerance: float | None = None,
        spectra: Sequence[Floats] | None = None,
        expected: bool = True,
    ) -> Linearisation:
        """Its normal matrix is the `expected` one, the Fisher information; or else the one to take steps by."""
        usual = self.mixtures and expected and tolerance is None and spectra is None
        if usual and (known := self._projected.get((values.tobytes(), True))):
            return known[0].copy()
        workspace = self.workspace()
        workspace.evaluate(values, tolerance, spectra, expected=expected)
        return workspace.linearisation()

    def project(
        self, values: Floats, derivatives: bool = False, about: Sequence[Floats] | None = None
    ) -> tuple[Linearisation, list[Projection]]:
        """The best spectra of each mixture. The derivatives are taken at those, or else at the spectra `about`."""
        key = values.tobytes(), derivatives
        if about is None and (known := self._projected.get(key)):
            return known[0].copy(), known[1]
        workspace = self.workspace(derivatives, joint=about is not None)
        workspace.evaluate(values, spectra=about, eliminate=True, expected=derivatives)
        projections = list(map(Projection, workspace.projectors))
        linearisation = workspace.linearisation()
        if about is None and projections:
            latest = list(self._projected.items())[1 - _REMEMBERED :]
            self._projected = dict([*latest, (key, (linearisation.copy(), projections))])
        return linearisation, projections

    def weighted_tables(self, values: Floats) -> list[Floats | None]:
        """For each experiment, times x columns x lanes: f, r, and then J by its parameters."""
        workspace = self.workspace()
        workspace.evaluate(values, expected=True)
        return [
            np.concatenate([table.observation.predicted[:1], table.weighted]).T[:, : len(table.observed)]
            if table
            else None
            for table in workspace.tables
        ]

    def predict(self, values: Floats, spectra: Sequence[Floats] | None = None) -> list[Prediction]:
        """`spectra` has, for each mixture, its columns' spectra in the data's units; the default is the best ones."""
        workspace = self.workspace(False)
        workspace.evaluate(values)
        projections = list(map(Projection, workspace.projectors))
        matrices = {}
        for k, mixture in enumerate(self.mixtures):
            pure = projections[k].spectra * mixture.sigma if spectra is None else spectra[k]
            for position, part in enumerate(mixture.parts):
                matrices[part.experiment] = mixture.fitted(position, workspace.runs, part.experiment, pure)
        return [
            Prediction(
                table.observation.predicted[0, : len(table.observed)].T.copy() if table else None, matrices.get(index)
            )
            for index, table in enumerate(workspace.tables)
        ]

    def trajectories(self, values: Floats, derivatives: bool = True) -> list[Trajectory]:
        runs = self.workspace(derivatives).runs
        runs.solve(values)
        return [_trajectory(read_signals(runs, index), runs, index) for index in range(len(runs.courses))]

    def derived(self, values: Floats) -> list[Trajectory]:
        """For each experiment, the quantities in `Kernels.derived`, as if they were signals at one time."""
        runs = self.workspace().runs
        runs.solve(values)
        found = []
        for index, course in enumerate(runs.courses):
            seeds = np.append(1.0, course.run.seeds[1 : 1 + course.lanes])
            found.append(_trajectory(course.run.derived[None, :, : len(seeds)] / seeds, runs, index))
        return found

    def inputs(self, values: Floats, index: int) -> dict[str, float]:
        """The fitted values and the conditions of one experiment, by name. What varies has a typical value."""
        own = {self.parameters.quantities[j]: float(values[j]) for j in self.parameters.of_experiment[index]}
        return self.experiments[index].typical | own

    def by_row(self, values: Floats, index: int) -> tuple[Floats, dict[str, Any]]:
        """When each row of one experiment is read, and its `inputs`, with an array for any that varies."""
        run = self.experiments[index]
        if run.series:
            return np.full(len(run.times), run.series.at), self.inputs(values, index) | run.varying
        logged = {name: np.interp(run.times, *log) for name, log in run.logged.items()}
        return run.times, self.inputs(values, index) | logged

    def value_of(self, formula: Formula, values: Floats, index: int) -> float:
        """In one experiment. NaN if it varies in time, or from row to row."""
        if self.varies_by_row(formula, index):
            return math.nan
        value = value_of(formula, self.system.mechanism.quantities, self.inputs(values, index))
        return math.nan if value is None else value

    def varies_by_row(self, formula: Formula, index: int) -> bool:
        run = self.experiments[index]
        return bool(run.varying) and not names_behind(self.system.mechanism, [formula]).isdisjoint(run.varying)

    def at_times(self, index: int, times: Floats, like: int = 0) -> Objective:
        """One experiment at other times, with no readings: for its trajectory. See `Experiment.at_times`."""
        run = self.experiments[index].at_times(times, like)
        run = replace(run, table=None, spectra=None, seen_at=run.wavelengths)
        parameters = replace(self.parameters, of_experiment=[self.parameters.of_experiment[index]])
        return self.replaced([run], parameters=parameters)

    def prior_weights(self) -> Floats:
        """Of each parameter's squared distance from its centre, in the loss."""
        return (self.noise.unit or 1.0) / self.parameters.prior_errors**2

    def prior_loss(self, values: Floats) -> float:
        parameters = self.parameters
        if not parameters.prior_count:
            return 0.0
        gaussian = float(self.prior_weights() @ (values - parameters.centres) ** 2)
        return gaussian + (loss_of_priors(parameters.other_priors, values) if parameters.other_priors else 0.0)

    def dof(self, eliminated: int) -> int:
        """The residual degrees of freedom. A Linearisation says how many values of the spectra were eliminated."""
        return self.points + self.parameters.prior_count - len(self.parameters) - eliminated

    def variance(self, loss: float, eliminated: int) -> float:
        """Of a weighted residual, as a unit for differences of the loss. There is one even with no freedom left."""
        return self.noise.variance(loss, max(self.dof(eliminated), 1))

    def uncertainty(self, loss: float, precision: float | None = None) -> float:
        """How far the solver's error and rounding leave a loss uncertain."""
        precision = max(precision or self.kinetics.precision(), _BEST_PRECISION)
        return loss_uncertainty(loss, precision * math.sqrt(self.squared_norm) + self.least_error)


def _modelled_readings(study: Study, noise: Noise) -> int:
    """Those whose deviation a `noise` line gives, and which are not beyond a limit."""
    count = 0
    for table in filter(None, (run.table for run in study.experiments)):
        counted = ~np.isnan(table.values) & [noise.of(name).modelled for name in table.names]
        count += int(np.count_nonzero(counted if table.censored is None else counted & (table.censored == 0)))
    return count


def _trajectory(block: Floats, runs: Runs, index: int) -> Trajectory:
    return Trajectory(block[..., 0], block[..., 1:], runs.courses[index].parameters)
