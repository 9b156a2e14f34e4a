"""The data cut into series, by wavelength or by experiment, and the order in which they are taken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.data.experiment import Spectra
from kinsym.objective.objective import Objective
from kinsym.objective.parameters import Parameters

TABLES = -1  # in place of a mixture: among wavelengths, all the tables are one series, and come first
_COLUMNS_AT_ONCE = 256


def count_common(parameters: Parameters) -> int:
    """The parameters that are not local. They come first."""
    return sum(name == quantity for name, quantity in zip(parameters.names, parameters.quantities, strict=True))


class ByWavelength:
    """Every parameter is common to the wavelengths, and only the absorptivities are partial."""

    first_group = 4

    def __init__(self, objective: Objective, options: Options) -> None:
        self.options = options
        if not objective.mixtures:
            raise FitError("series='wavelength' needs spectra, and these data hold none. Use series='experiment'.")
        self.objective = objective
        self.common = len(objective.parameters)
        self.has_tables = any(experiment.table is not None for experiment in objective.experiments)
        read = [
            np.arange(len(each.wavelengths)) if each.weights is None else np.flatnonzero(each.weights.any(axis=0))
            for each in objective.mixtures
        ]
        self.columns = np.concatenate([np.zeros(int(self.has_tables), dtype=np.int64), *read])
        self.mixtures = np.repeat(np.arange(TABLES, len(read)), [self.has_tables, *map(len, read)])

    def __len__(self) -> int:
        return len(self.columns)

    def label(self, series: int) -> str | float:
        if self.mixtures[series] == TABLES:
            return "tables"
        return float(self.objective.mixtures[self.mixtures[series]].wavelengths[self.columns[series]])

    def objective_of(self, group: Sequence[int] | Integers) -> tuple[Objective, Integers]:
        """These series alone, and which of the whole problem's parameters they have."""
        if len(group) == len(self):
            return self.objective, np.arange(self.common)
        objective = self.objective
        mixtures = self.mixtures[group]
        columns = self.columns[group]
        tables = TABLES in mixtures
        experiments = [
            replace(each, table=each.table if tables else None, spectra=None) for each in objective.experiments
        ]
        for number, mixture in enumerate(objective.mixtures):
            for part in mixture.parts if number in mixtures else ():
                chosen = columns[mixtures == number]
                experiments[part.experiment].spectra = _some_wavelengths(part.spectra, chosen, number)
        return objective.replaced(experiments), np.arange(self.common)

    def lengths(self) -> Floats:
        found = np.full(len(self), np.inf)
        for number, mixture in enumerate(self.objective.mixtures):
            runs = [(self.objective.experiments[part.experiment].axis, part.spectra.values) for part in mixture.parts]
            mine = self.mixtures == number
            found[mine] = np.sum([excess_lengths(*run) for run in runs], axis=0)[self.columns[mine]]
        return found


def _some_wavelengths(spectra: Spectra, columns: Integers, mixture: int) -> Spectra:
    sigma = spectra.sigma
    return replace(
        spectra,
        wavelengths=np.arange(len(columns), dtype=float)
        + (mixture << 16),  # an axis of its own keeps the mixture apart
        values=spectra.values.take(columns, axis=1),
        sigma=sigma if sigma is None or sigma.shape[1] == 1 else sigma.take(columns, axis=1),
        shares=None,
        known={name: spectrum[columns] for name, spectrum in spectra.known.items()},
    )


class ByExperiment:
    """Local parameters are partial, and so are the spectra of an experiment that shares them with no other."""

    first_group = 1
    has_tables = False  # as a series apart

    def __init__(self, objective: Objective, options: Options) -> None:
        self.options = options
        if any(len(mixture.parts) > 1 and mixture.unknown for mixture in objective.mixtures):
            raise FitError(
                "These experiments share their pure spectra, which a series cannot hand on to the next. "
                "Use series='wavelength', or separate_spectra=True."
            )
        self.objective = objective
        self.common = count_common(objective.parameters)
        if not self.common:
            raise FitError("Every parameter is local, so sbe has nothing to hand on. Use method='gauss-newton'.")

    def __len__(self) -> int:
        return len(self.objective.experiments)

    def label(self, series: int) -> str | float:
        return self.objective.experiments[series].name

    def objective_of(self, group: Sequence[int] | Integers) -> tuple[Objective, Integers]:
        objective = self.objective
        whole = self.objective.parameters
        own = [whole.of_experiment[series] for series in group]
        used = np.union1d(np.arange(self.common), np.concatenate(own))
        parameters = replace(
            whole,
            names=[whole.names[j] for j in used],
            quantities=[whole.quantities[j] for j in used],
            of_experiment=[np.searchsorted(used, each) for each in own],
            **{
                name: getattr(whole, name)[used]
                for name in ("start", "lower", "upper", "kinds", "centres", "prior_errors")
            },
        )
        return objective.replaced([objective.experiments[series] for series in group], parameters=parameters), used

    def lengths(self) -> Floats:
        return np.array(
            [
                sum(excess_lengths(run.axis, part.values).sum() for part in (run.table, run.spectra) if part)
                for run in self.objective.experiments
            ]
        )


Partition = ByWavelength | ByExperiment


def partition_of(objective: Objective, options: Options) -> Partition:
    chosen = options.series
    by_wavelength = chosen == "wavelength" or (chosen == "auto" and objective.mixtures)
    return (ByWavelength if by_wavelength else ByExperiment)(objective, options)


def ordered(partition: Partition) -> Integers:
    options = partition.options
    first = int(partition.has_tables)
    order = np.arange(len(partition))
    if options.order == "reverse":
        order[first:] = order[first:][::-1].copy()
    elif options.order == "random":
        np.random.default_rng(options.seed).shuffle(order[first:])
    elif options.order == "optimal":
        order = np.argsort(-partition.lengths(), kind="stable")
    return order


def excess_lengths(times: Floats, values: Floats) -> Floats:
    """The paper's criterion (6): by how much each column's curve is longer than a level one."""
    order = times.argsort(kind="stable")
    found = np.empty(values.shape[1])
    for first in range(0, values.shape[1], _COLUMNS_AT_ONCE):
        block = values[order, first : first + _COLUMNS_AT_ONCE]
        found[first : first + _COLUMNS_AT_ONCE] = _excess(times[order], block)
        for column in np.flatnonzero(np.isnan(block).any(axis=0)):
            read = ~np.isnan(block[:, column])
            found[first + column] = _excess(times[order][read], block[read, column, None])[0]
    return found


def _excess(times: Floats, values: Floats) -> Floats:
    run = np.diff(times)[:, None]
    rise = np.diff(values, axis=0)
    return (rise**2 / (np.hypot(run, rise) + run + 1e-300)).sum(axis=0)
