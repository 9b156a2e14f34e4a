"""Experiments that share their pure spectra, stacked in time as one matrix Y = C E."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.base.errors import FitError
from kinsym.data.experiment import Experiment, Spectra
from kinsym.objective.accuracy import squared_sizes
from kinsym.objective.kinetics import OBJECTIVE, Runs
from kinsym.objective.noise.likelihood import Likelihood
from kinsym.objective.observation import observation_of
from kinsym.objective.spectra.model import ARTEFACTS, SpectralModel
from kinsym.objective.structs import Observation
from kinsym.solve.system import System

_SAMPLED_WAVELENGTHS = 16


class Part(NamedTuple):
    """One experiment's share of the stacked matrix."""

    experiment: int
    spectra: Spectra
    rows: slice  # of the stack
    kept: Integers | slice  # of the experiment's own rows: those that hold any reading


class Mixture:
    """The columns of C are the unknown species, each part's artefact, the baselines, and then the known species.

    Species that have one spectrum have one column, which is the sum of their concentrations.

    `data` and `known` are divided by `sigma`, which depends on the wavelength alone. Any other weights are in
    `weights`, as 1/sigma^2, with 0 for a missing cell. Wherever the wavelengths must be taken one by one, it has those.
    """

    def __init__(
        self,
        system: System,
        experiments: Sequence[Experiment],
        members: list[int],
        model: SpectralModel,
        likelihood: Likelihood,
    ) -> None:
        self.likelihood = likelihood
        self.model = model
        self._runs = experiments
        blocks = [block for index in members if (block := experiments[index].spectra) is not None]
        self.wavelengths = blocks[0].wavelengths
        self._lay_out(system, [experiments[index].name for index in members], list(blocks[0].known))
        self.nonnegative = np.arange(self.unknown) < self.species * model.nonnegative
        self.dark: Flags | None = None  # wavelengths x unknown
        if model.dark_ranges:
            self.dark = np.zeros((len(self.wavelengths), self.unknown), dtype=bool)
            for column, name in enumerate(self.names[: self.species]):
                self.dark[:, column] = model.is_dark(name, self.wavelengths)
        self._stack(members, blocks)
        known = [blocks[0].known[name] for name in self.names[self.unknown :]]
        self.known = np.array(known).reshape(len(known), len(self.wavelengths)) / self.sigma

    def _lay_out(self, system: System, runs: list[str], given: list[str]) -> None:
        model = self.model
        absorbing = [name for name in system.mechanism.species if name not in model.dark]
        leaders = {name: name for name in absorbing}  # the species that each one's column is named after
        for group in model.groups:
            leader = next((name for name in group if name in given), group[0])
            leaders |= {name: leader for name in group if name in leaders}
        free = [name for name in absorbing if leaders[name] == name and name not in given]
        known = [name for name in given if leaders.get(name, name) == name]
        if not free and not known:
            raise FitError("No species absorbs, so there is nothing to fit the spectra with. Check the option dark.")
        endings = [f"@{name}" for name in runs] if len(runs) > 1 else [""]
        self.artefacts = [term + ending for ending in endings for term in ARTEFACTS[: model.artefact]]
        self.baselines = ["baseline"] if model.baseline else []
        if model.baseline == "each":
            self.baselines = ["baseline" + ending for ending in endings]
        others = self.artefacts + self.baselines
        self.names = [*free, *others, *known]
        self.species = len(free)
        self.unknown = len(free) + len(others)
        signals = [*map(system.rows.get, free), *[-1] * len(others), *map(system.rows.get, known)]
        self.signals = np.array(signals, dtype=np.int64)
        self.reported = {name: column for column, name in enumerate(self.names)}  # every species, with its column
        self._sharers = [
            (system.rows[name], self.reported[leader]) for name, leader in leaders.items() if name != leader
        ]
        if self._sharers:
            columns = self.reported | {name: self.reported[leader] for name, leader in leaders.items()}
            self.reported = dict(sorted(columns.items(), key=lambda pair: pair[1]))

    def _stack(self, members: list[int], blocks: list[Spectra]) -> None:
        norms = [float(np.vdot(block.values, block.values)) for block in blocks]  # NaN if a cell is missing
        kept: list[Integers | slice] = [
            slice(len(block.values)) if norm == norm else np.flatnonzero(~np.isnan(block.values).all(axis=1))
            for block, norm in zip(blocks, norms, strict=True)
        ]
        values = [block.values[rows] for block, rows in zip(blocks, kept, strict=True)]
        edges = itertools.pairwise([0, *itertools.accumulate(map(len, values))])
        self.parts = list(map(Part, members, blocks, itertools.starmap(slice, edges), kept))
        self.data = np.ascontiguousarray(values[0]) if len(values) == 1 else np.concatenate(values)
        self.squared_norm = sum(norms)
        self.points = self.data.size
        self.sigma = np.ones(self.data.shape[1])
        self.weights: Floats | None = None
        sigmas = [block.sigma for block in blocks if block.sigma is not None]
        by_wavelength = self.likelihood.by_wavelength
        if (
            sigmas
            and not by_wavelength
            and len(sigmas[0]) == 1
            and all(np.array_equal(each, sigmas[0]) for each in sigmas)
        ):
            self.sigma *= np.nan_to_num(sigmas[0][0], nan=1.0)
            self.data = self.data / self.sigma
        elif sigmas:
            pairs = zip(sigmas, self.parts, strict=True)
            by_cell = [np.broadcast_to(sigma, part.spectra.values.shape)[part.kept] for sigma, part in pairs]
            self.weights = np.concatenate(by_cell) ** -2.0
        incomplete = self.squared_norm != self.squared_norm
        if incomplete and (missing := np.isnan(self.data)).any():
            self.weights = np.where(missing, 0.0, 1.0 if self.weights is None else self.weights)
            self.data = np.where(missing, 0.0, self.data)
            self.points = int(missing.size - missing.sum())
        self.weighted = self.weights is not None
        if self.weights is None and (by_wavelength or self.nonnegative.any() or self.model.by_wavelength):
            self.weights = np.ones_like(self.data)
        if self.weights is not None:
            self.squared_norm = float(np.vdot(self.data * self.weights, self.data))
        elif sigmas or incomplete:
            self.squared_norm = float(np.vdot(self.data, self.data))

    def squared_sizes(self) -> tuple[float, float]:
        """As `accuracy` has them. A sample of the wavelengths tells enough, unless it misses every band."""
        for stride in (1 + len(self.wavelengths) // _SAMPLED_WAVELENGTHS, 1):
            values = np.ascontiguousarray(self.data[:, ::stride])
            sigma = None if self.weights is None else np.maximum(self.weights[:, ::stride], 1e-300) ** -0.5
            varying, whole = squared_sizes(values, sigma)
            if varying > 0:
                break
        if self.weights is None:
            return self.squared_norm * varying / (whole or 1.0), self.squared_norm
        return stride * varying, stride * whole

    def stacked(self, arrays: Sequence[Any]) -> Any:
        """From an array for each part, with a row for each of its experiment's times."""
        return np.concatenate([each[part.kept] for each, part in zip(arrays, self.parts, strict=True)])

    @cached_property
    def times(self) -> Floats:
        return self.stacked([self._runs[part.experiment].times for part in self.parts])

    @cached_property
    def experiments(self) -> Integers:
        """Of each row."""
        return self.stacked([np.full(len(part.spectra.values), part.experiment) for part in self.parts])

    @cached_property
    def lowest(self) -> Floats:
        """The least weighted reading at each wavelength."""
        return (self.data if self.weights is None else self.data * np.sqrt(self.weights)).min(axis=0)

    @cached_property
    def censored(self) -> Floats | None:
        blocks = [part.spectra for part in self.parts]
        marks = [0.0 * np.isnan(block.values) if block.censored is None else block.censored for block in blocks]
        return self.stacked(marks) if self.likelihood.censored else None

    def baseline_of(self, position: int) -> slice:
        """The column of C that is 1 in one part's rows, if there is one."""
        if not self.baselines:
            return slice(0)
        column = self.unknown - len(self.baselines) + position % len(self.baselines)
        return slice(column, column + 1)

    def observation(
        self,
        position: int,
        runs: Runs,
        index: int,
        design: Floats,
        kept: Integers | slice | None = None,
        first: int = 0,
    ) -> Observation:
        """It fills the columns of `design` as one part sees them. The arguments are those of `observation_of`."""
        observation = observation_of(runs, index, self.signals, design, self.parts[position].spectra, kept, first)
        design[0, self.baseline_of(position), first : first + observation.count] = 1.0
        if self._sharers:
            observation.sharers = len(self._sharers)
            observation.sharer_signals, observation.sharer_channels = np.array(self._sharers, dtype=np.int64).T.copy()
        if self.artefacts:
            from kinsym.objective.spectra.pulse import add_artefact

            add_artefact(observation, self.species + position * self.model.artefact, self.model.artefact)
        return observation

    def designs(self, position: int, runs: Runs, index: int, wavelengths: Iterable[float]) -> Iterator[Floats]:
        """C as one part would see it at each wavelength, at all the times of a run that was solved without derivatives.

        Each is overwritten by the next.
        """
        design = np.zeros((1, len(self.names), len(runs.experiments[index].times)))
        observation = self.observation(position, runs, index, design)
        for count, wavelength in enumerate(wavelengths):
            if self.model.chirped:
                from kinsym.objective.spectra.pulse import move_to

                move_to(runs, index, wavelength)
            if self.model.chirped or not count:
                OBJECTIVE.entries["observe_readings"](observation.address)
            yield design[0].T

    def fitted(self, position: int, runs: Runs, index: int, spectra: Floats, chosen: Any = slice(None)) -> Floats:
        """C E for such a run, as times x the `chosen` positions along the wavelengths."""
        spectra = spectra[:, chosen]
        designs = self.designs(position, runs, index, self.wavelengths[chosen].tolist() or [0.0])
        if not (self.model.chirped and spectra.size):
            return next(designs) @ spectra
        return np.column_stack([design @ pure for design, pure in zip(designs, spectra.T, strict=True)])


def mixtures_of(
    system: System, experiments: Sequence[Experiment], model: SpectralModel, likelihood: Likelihood
) -> list[Mixture]:
    groups: dict[object, list[int]] = {}
    for index, experiment in enumerate(experiments):
        if (spectra := experiment.spectra) is not None:
            # Exports of one instrument's axis can differ in the last printed digits.
            axis = spectra.wavelengths.astype(np.float32).tobytes(), tuple(spectra.known), spectra.sigma is None
            groups.setdefault(index if model.separate else axis, []).append(index)
    return [Mixture(system, experiments, members, model, likelihood) for members in groups.values()]
