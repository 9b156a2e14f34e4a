"""One thread's room to evaluate an Objective in compiled code."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.language.mechanism import deviation_name
from kinsym.objective.kinetics import OBJECTIVE, DifferencedRuns, Runs
from kinsym.objective.noise import SPECTRA, Noise
from kinsym.objective.noise.likelihood import NOISE, Likelihood
from kinsym.objective.observation import observation_of
from kinsym.objective.plate import Plate, mostly_zeros
from kinsym.objective.priors import PRIORS, priors_in
from kinsym.objective.spectra.mixture import Mixture
from kinsym.objective.spectra.projection import projector_for
from kinsym.objective.structs import Evaluation, Quadratic, TableTerm
from kinsym.objective.work import work_of_spectra


class Linearisation(NamedTuple):
    """A copy of a Quadratic."""

    loss: float
    gradient: Floats
    normal: Floats
    unprojected: Floats  # the diagonal of J'J before the spectra were eliminated, which rounding in it is relative to
    eliminated: int = 0

    def copy(self) -> Linearisation:
        return self._replace(
            gradient=self.gradient.copy(), normal=self.normal.copy(), unprojected=self.unprojected.copy()
        )


def new_quadratic(values: Floats) -> Quadratic:
    size = len(values)
    return Quadratic(
        size=size, values=values, gradient=np.zeros(size), normal=mostly_zeros(size, size), imitated=np.zeros(size)
    )


class Workspace:
    def __init__(
        self, runs: Runs, mixtures: Sequence[Mixture], noise: Noise, joint: bool = False, plate: Plate | None = None
    ) -> None:
        self.runs = runs
        self.plate = plate
        self.mixtures = mixtures
        self.quadratic = new_quadratic(runs.struct.values)
        self.tables = [_table_term(runs, index, noise) for index in range(len(runs.courses))]
        self.projectors = [
            projector_for(mixture, runs, mixture.weights is not None, joint=joint) for mixture in mixtures
        ]
        self.flickers: list[Any] = []
        self._differenced_pulses: Any = None
        self.evaluation = evaluation = Evaluation(quadratic=self.quadratic, courses=runs.struct)
        if tables := [table for table in self.tables if table]:
            evaluation.tables = tables
            evaluation.table_count = len(tables)
        if plate:
            evaluation.on_plate = 1
        if mixtures:
            evaluation.projectors = self.projectors
            evaluation.projector_count = len(mixtures)
            if isinstance(runs, DifferencedRuns) and (mixtures[0].model.chirped or mixtures[0].artefacts):
                from kinsym.objective.spectra.pulse import DifferencedPulses

                self._differenced_pulses = DifferencedPulses(runs, self.projectors, list(mixtures))
            if noise.groups:
                self._allow_for_flicker(noise.of(SPECTRA))
        if (parameters := runs.kinetics.parameters).prior_count:
            evaluation.priors = np.flatnonzero(parameters.prior_errors < np.inf)
            evaluation.prior_count = len(evaluation.priors)
            evaluation.centres = parameters.centres[evaluation.priors]
            evaluation.prior_weights = (noise.unit or 1.0) / parameters.prior_errors[evaluation.priors] ** 2
        if parameters.other_priors:
            evaluation.other_priors = priors_in(parameters.other_priors, self.quadratic)
            evaluation.add_other_priors = PRIORS.addresses["add_priors"]

    def _allow_for_flicker(self, likelihood: Likelihood) -> None:
        from kinsym.objective.noise.flicker import Flicker
        from kinsym.objective.spectra.flicker import FlickerProjector

        if isinstance(likelihood, Flicker) and likelihood.fitted:
            for mixture, projector in zip(self.mixtures, self.projectors, strict=True):
                fitted = [likelihood.fitted[self.runs.experiments[part.experiment].name] for part in mixture.parts]
                self.flickers.append(FlickerProjector(mixture, projector, mixture.stacked(fitted), likelihood.ratio))

    def evaluate(
        self,
        values: Floats,
        tolerance: float | None = None,
        spectra: Sequence[Floats] | None = None,
        eliminate: bool = False,
        expected: bool = False,
    ) -> None:
        """Given `spectra` are held; or, to `eliminate`, they are only where the derivatives are taken."""
        self.runs.solve(values, tolerance)
        if self.mixtures and (allowance := self.runs.kinetics.allowance):
            allowance.charge(work_of_spectra(self.mixtures))
        if self._differenced_pulses:
            self._differenced_pulses.solve(values, tolerance)
        self.give_spectra(spectra, eliminate)
        self.quadratic.expected = int(expected)
        OBJECTIVE.entries["assemble"](self.evaluation.address)
        if self.flickers and np.isfinite(self.quadratic.loss):
            for flicker in self.flickers:
                flicker.adjust_data()
            OBJECTIVE.entries["assemble"](self.evaluation.address)
            for flicker in self.flickers:
                flicker.adjust_equations(self.quadratic)
        self.quadratic.expected = 0

    def give_spectra(self, spectra: Sequence[Floats] | None, eliminate: bool = False) -> None:
        for k, (projector, mixture) in enumerate(zip(self.projectors, self.mixtures, strict=True)):
            projector.unknown = mixture.unknown if spectra is None or eliminate else 0
            projector.first_given = mixture.unknown if spectra is None else 0
            if spectra is not None:
                projector.given[: mixture.unknown] = spectra[k][: mixture.unknown]

    def jacobians(self, number: int) -> Iterator[Floats]:
        """After an evaluation, of a mixture that is taken wavelength by wavelength: each one's (1 - Q Q') J in turn."""
        projector = self.projectors[number]
        quadratic = new_quadratic(self.quadratic.values)
        quadratic.expected = 1
        alone = Evaluation(quadratic=quadratic, projectors=[projector], projector_count=1)
        pairs = zip(self.mixtures[number].parts, projector.parts, strict=True)
        places = [(part.rows, observation.course.parameters) for part, observation in pairs]
        for w in range(projector.wavelengths):
            projector.first_wavelength = w
            projector.last_wavelength = w + 1
            OBJECTIVE.entries["assemble"](alone.address)
            projector.first_wavelength = 0
            projector.last_wavelength = projector.wavelengths
            rank = projector.basis.rank
            jacobian = -projector.overlaps[w, :, :rank] @ projector.basis.vectors[projector.basis.order[:rank]]
            for rows, own in places:
                jacobian[own, rows] += projector.jacobian[1 : 1 + len(own), rows]
            yield jacobian.T

    def linearisation(self) -> Linearisation:
        quadratic = self.quadratic
        unprojected = np.maximum(quadratic.normal.diagonal() + quadratic.imitated, 0.0)
        normal = self.plate.filled(quadratic.normal[self.plate.entries]) if self.plate else quadratic.normal.copy()
        return Linearisation(quadratic.loss, quadratic.gradient.copy(), normal, unprojected, quadratic.eliminated)


def read_signals(runs: Runs, index: int) -> Floats:
    """Every signal of one experiment as it was last solved: times x signals x lanes."""
    signals = np.arange(len(runs.kinetics.system.rows))
    predicted = np.empty((runs.courses[index].lanes + 1, len(signals), len(runs.experiments[index].times)))
    observation = observation_of(runs, index, signals, predicted)
    OBJECTIVE.entries["observe_readings"](observation.address)
    return predicted.T


def _table_term(runs: Runs, index: int, noise: Noise) -> TableTerm | None:
    """The deviations that the mechanism gives are observed too, as further channels."""
    if (table := runs.experiments[index].table) is None:
        return None
    observed = table.values.T.copy()
    roots = np.empty(observed.shape)
    roots[:] = 1.0 if table.sigma is None else 1 / np.atleast_2d(table.sigma).T
    likelihoods = [] if noise.least_squares else [noise.of(name) for name in table.names]
    modelled = [column for column, likelihood in enumerate(likelihoods) if likelihood.modelled] if likelihoods else []
    names = [*table.names, *(deviation_name(table.names[column]) for column in modelled)] if modelled else table.names
    signals = np.array([runs.kinetics.system.rows[name] for name in names], dtype=np.int64)
    predicted = np.empty((runs.courses[index].lanes + 1, len(names), observed.shape[1]))
    observation = observation_of(runs, index, signals, predicted)
    term = TableTerm(observation=observation, observed=observed, roots=roots, weighted=np.zeros(predicted.shape))
    if likelihoods:
        times = runs.experiments[index].times
        columns = []
        for column, likelihood in enumerate(likelihoods):
            channel = len(table.names) + modelled.index(column) if likelihood.modelled else 0
            readings = likelihood.readings(
                times,
                np.zeros(len(times), dtype=np.int64),
                observed=observed[column],
                predicted=predicted[0, column],
                deviations=predicted[0, channel] if likelihood.modelled else 1 / roots[column],
                censored=np.zeros(len(times)) if table.censored is None else table.censored[:, column].astype(float),
            )
            readings.deviations_at = channel * len(times)
            columns.append(readings)
        term.columns = columns
        term.column_count = len(columns)
        term.weigh = NOISE.addresses["weigh_table"]
    return term
