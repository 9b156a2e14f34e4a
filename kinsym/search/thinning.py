"""Parts of the data to search on. The optima that they show are then polished on the whole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.data.experiment import Experiment, Spectra
from kinsym.objective.noise import SPECTRA
from kinsym.objective.objective import Objective

# Enough to show where the optima lie, if not to place them exactly.
_ROWS = 300
_WAVELENGTHS = 64
_WORTHWHILE = 4  # the least factor by which the data must shrink
_FEWEST_ROWS = 5  # of a beginning: fewer would hardly constrain a curve


def thinned(objective: Objective) -> Objective:
    runs = objective.experiments
    long = any(len(run.times) > _WORTHWHILE * _ROWS for run in runs)
    wide = any(len(mixture.wavelengths) > _WORTHWHILE * _WAVELENGTHS for mixture in objective.mixtures)
    if (not long and not wide) or objective.noise.of(SPECTRA).name == "flicker":
        return objective
    columns: dict[int, Integers] = {}
    for mixture in objective.mixtures:
        columns |= dict.fromkeys((part.experiment for part in mixture.parts), _kept_columns(mixture.data))
    return objective.replaced([_part_of(run, _kept_rows(run), columns.get(index)) for index, run in enumerate(runs)])


def beginning(objective: Objective, share: float) -> Objective:
    """This share of each experiment's readings, the earliest."""
    earliest = []
    for run in objective.experiments:
        count = max(round(share * len(run.times)), _FEWEST_ROWS)
        earliest.append(np.sort(run.times.argsort()[:count]))
    return objective.replaced(list(map(_part_of, objective.experiments, earliest)))


def _kept_columns(data: Floats) -> Integers:
    """Half are evenly spaced, and half are those that change most, so that no narrow band is lost."""
    width = data.shape[1]
    if width <= _WAVELENGTHS:
        return np.arange(width)
    even = np.linspace(0, width - 1, _WAVELENGTHS // 2).astype(int)
    variances = data.var(axis=0)
    peaks = [part[variances[part].argmax()] for part in np.array_split(np.arange(width), _WAVELENGTHS // 2)]
    return np.union1d(even, peaks)


def _kept_rows(run: Experiment) -> Integers:
    """For each column, half are evenly spaced among its readings, and half crowd towards the start."""
    present = [] if run.table is None else list(~np.isnan(run.table.values.T))
    present += [] if run.spectra is None else [~np.isnan(run.spectra.values).all(axis=1)]
    order = run.times.argsort(kind="stable")
    kept = np.zeros(len(run.times), dtype=bool)
    for rows in (order[each[order]] for each in present):
        if len(rows) > _ROWS:
            places = np.concatenate([np.linspace(1, len(rows), _ROWS // 2), np.geomspace(1, len(rows), _ROWS // 2)])
            rows = rows[places.round().astype(int) - 1]
        kept[rows] = True
    return np.flatnonzero(kept)


def _cut(values: Floats, rows: Integers, columns: Integers | None = None) -> Floats:
    """An axis of length 1 stands for all."""
    values = values[rows] if np.ndim(values) == 2 and len(values) > 1 else values
    return values.take(columns, axis=-1) if columns is not None and np.shape(values)[-1] > 1 else values


def _part_of(run: Experiment, rows: Integers, columns: Integers | None = None) -> Experiment:
    table = run.table
    spectra = run.spectra
    if table is not None:
        sigma = None if table.sigma is None else _cut(table.sigma, rows)
        censored = None if table.censored is None else table.censored[rows]
        table = replace(table, values=table.values[rows], sigma=sigma, censored=censored)
    if spectra is not None:
        spectra = _part_of_spectra(spectra, rows, np.arange(len(spectra.wavelengths)) if columns is None else columns)
    return replace(run.at_rows(rows), table=table, spectra=spectra)


def _part_of_spectra(spectra: Spectra, rows: Integers, columns: Integers) -> Spectra:
    return replace(
        spectra,
        wavelengths=spectra.wavelengths[columns],
        values=_cut(spectra.values, rows, columns),
        sigma=None if spectra.sigma is None else _cut(spectra.sigma, rows, columns),
        known={name: values[columns] for name, values in spectra.known.items()},
        absorptivities={},
        shares=None,
        censored=None if spectra.censored is None else _cut(spectra.censored, rows, columns),
    )
