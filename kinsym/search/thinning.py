"""Parts of the data to search on. The optima that they show are then polished on the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.data.experiment import Experiment, Spectra
from kinsym.objective.noise import SPECTRA
from kinsym.objective.objective import Objective
from kinsym.search.scales.draws import Onset

# Enough to show where the optima lie, if not to place them exactly.
_ROWS = 300
_WAVELENGTHS = 64
_WORTHWHILE = 4  # the least factor by which the data must shrink
_WORTHWHILE_WITH_CHIRP = 1.5  # for every wavelength then needs a convolution
_RISE = 4.0  # widths to either side of the response's centre
_FEWEST_ROWS = 5  # of a beginning: fewer would hardly constrain a curve


def thinned(objective: Objective, onsets: Sequence[Onset] = ()) -> Objective:
    """With `onsets`, one for each experiment, the rise is kept. What is logged keeps its own times in any case."""
    runs = objective.experiments
    long = any(len(run.times) > _WORTHWHILE * _ROWS for run in runs)
    worthwhile = _WORTHWHILE_WITH_CHIRP if objective.spectral.chirped else _WORTHWHILE
    wide = any(len(mixture.wavelengths) > worthwhile * _WAVELENGTHS for mixture in objective.mixtures)
    if (not long and not wide) or objective.noise.of(SPECTRA).name == "flicker":
        return objective
    columns: dict[int, Integers] = {}
    for mixture in objective.mixtures:
        kept = _clearest_columns(mixture.data) if onsets else _kept_columns(mixture.data)
        columns |= dict.fromkeys((part.experiment for part in mixture.parts), kept)
    rows = [_kept_rows(run, onsets[index] if onsets else None) for index, run in enumerate(runs)]
    return objective.replaced([_part_of(run, rows[index], columns.get(index)) for index, run in enumerate(runs)])


def beginning(objective: Objective, share: float, onsets: Sequence[Onset] = ()) -> Objective:
    """This share of each experiment's readings, the earliest, not counting those before the rise."""
    earliest = []
    for index, run in enumerate(objective.experiments):
        before = np.count_nonzero(run.times < onsets[index].latest) if onsets else 0
        count = before + max(round(share * (len(run.times) - before)), _FEWEST_ROWS)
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


def _clearest_columns(data: Floats) -> Integers:
    """One from each short stretch: that with the most signal for its noise, and so not the pump's scatter."""
    noise = np.square(np.diff(data, axis=0)).sum(axis=0)
    clarity = data.var(axis=0) / np.where(noise > 0, noise, np.inf)
    stretches = np.array_split(np.arange(data.shape[1]), min(_WAVELENGTHS, data.shape[1]))
    return np.array([part[clarity[part].argmax()] for part in stretches])


def _kept_rows(run: Experiment, onset: Onset | None) -> Integers:
    """For each column, half are evenly spaced among its readings, and half crowd towards the start."""
    present = [] if run.table is None else list(~np.isnan(run.table.values.T))
    present += [] if run.spectra is None else [~np.isnan(run.spectra.values).all(axis=1)]
    order = run.times.argsort(kind="stable")
    kept = np.zeros(len(run.times), dtype=bool)
    for rows in (order[each[order]] for each in present):
        if len(rows) > _ROWS and onset:
            rows = rows[_about_the_rise(run.times[rows], onset)]
        elif len(rows) > _ROWS:
            places = np.concatenate([np.linspace(1, len(rows), _ROWS // 2), np.geomspace(1, len(rows), _ROWS // 2)])
            rows = rows[places.round().astype(int) - 1]
        kept[rows] = True
    return np.flatnonzero(kept)


def _about_the_rise(times: Floats, onset: Onset) -> Integers:
    """Of rising times: a third evenly spaced, a third within the rise, and a third that crowd towards its end."""
    ends = onset.earliest - _RISE * onset.width, onset.latest + _RISE * onset.width
    first, last = np.searchsorted(times, ends).clip(max=len(times) - 1)
    third = _ROWS // 3
    after = last - 1 + np.geomspace(1, len(times) - last, third)
    places = [np.linspace(0, len(times) - 1, third), np.linspace(first, last, third), after]
    return np.concatenate(places).round().astype(int)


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
