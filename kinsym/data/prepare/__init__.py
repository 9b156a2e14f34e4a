"""Matched runs made ready to fit: windows, references and filters, in the order in which they are applied.

No array is changed in place here. Units and weights come before, in `conversion` and `weights`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import OptionError
from kinsym.base.options import names_in
from kinsym.data.experiment import Spectra, Vocabulary
from kinsym.data.match import Run
from kinsym.data.prepare.given_spectra import SpectrumLoader
from kinsym.data.prepare.ranges import outside, subtract_background, within
from kinsym.data.prepare.smoothing import LEAST_POINTS, savitzky_golay

FOR_SPECTRA = ("wavelengths", "reference", "smooth", "spectral_derivative", "absorptivities", *names_in("spectra"))


def prepare(runs: list[Run], vocabulary: Vocabulary, loader: SpectrumLoader) -> list[Run]:
    """The runs that still hold measurements afterwards."""
    for run in runs:
        if run.experiment.logged:
            _drop_unread_rows(run)
        _leave_out_ranges(run)
        if run.input.options.background:
            subtract_background(run, *run.input.options.background)
        if run.experiment.spectra and isinstance(run.input.options.reference, float):
            _subtract_own_spectrum(run, run.experiment.spectra, run.input.options.reference)
        if run.input.options.time_window:
            _cut_times(run, *run.input.options.time_window)
        _drop_empty_columns(run)
    _drop_empty_wavelengths(runs)
    for run in runs:
        if run.experiment.spectra:
            _prepare_spectra(run, run.experiment.spectra, vocabulary, loader)
    _drop_empty_wavelengths([run for run in runs if run.input.options.smooth or run.input.options.spectral_derivative])
    for run in runs:
        if not (run.experiment.table or run.experiment.spectra):
            if not run.label:
                raise run.error("the columns that match the mechanism hold no values, in the windows chosen.")
            run.input.note(f"Experiment {run.label} holds no values and is left out.")
    kept = [run for run in runs if run.experiment.table or run.experiment.spectra]
    for part in (part for run in kept for part in (run.experiment.table, run.experiment.spectra) if part):
        if part.censored is not None and not part.censored.any():
            part.censored = None
        if part.shares is not None and not part.shares.any():
            part.shares = None
    if not kept:
        raise runs[0].input.error("the columns that match the mechanism hold no values.")
    return kept


def _drop_unread_rows(run: Run) -> None:
    """Those that are there only for a log."""
    parts = [part for part in (run.experiment.table, run.experiment.spectra) if part]
    read = np.any([~np.isnan(part.values).all(axis=1) for part in parts], axis=0)
    if read.any() and not read.all():
        _keep_rows(run, read)


def _leave_out_ranges(run: Run) -> None:
    """Before all else, so that a spike or a scatter band gets into no mean and no filter."""
    options = run.input.options
    if options.exclude_times:
        _keep_rows(run, outside(run.experiment.times, options.exclude_times, "exclude_times", run))
    if options.exclude_wavelengths and (spectra := run.experiment.spectra):
        _keep_columns(spectra, outside(spectra.wavelengths, options.exclude_wavelengths, "exclude_wavelengths", run))


def _subtract_own_spectrum(run: Run, spectra: Spectra, asked: float) -> None:
    times = run.experiment.times
    measured = ~np.isnan(spectra.values).all(axis=1)
    if not measured.any():
        return
    first, last = times[measured].min(), times[measured].max(initial=-np.inf, where=times[measured] < np.inf)
    if not min(first, 0) - (last - first) / 2 <= asked <= last + (last - first) / 2:
        place = run.place_of(asked) if run.experiment.series else f"the time {asked:g}"
        raise run.error(f"reference is {place}, but the spectra run from {first:g} to {last:g}.")
    if spectra.censored is not None:
        options = run.input.options
        only_window = options.wavelengths and not (options.smooth or options.spectral_derivative)
        used = spectra.censored[:, _window(run, spectra.wavelengths)] if only_window else spectra.censored
        _refuse_limits(run, used, "a reference time")
    row = int(np.where(measured, np.abs(times - asked), np.inf).argmin())
    spectra.values = spectra.values - spectra.values[row]
    spectra.reference_time = float(times[row])
    if series := run.experiment.series:
        run.experiment.series = replace(series, reference=series.at_rows(np.array([row])).others)
    # What is left of that row is exactly zero, and no measurement.
    if run.experiment.table:
        spectra.values[row] = np.nan
    else:
        _keep_rows(run, np.arange(len(times)) != row)
    run.input.note(
        f"The spectrum at {run.place_of(spectra.reference_time)} is subtracted from the others, and not fitted. "
        "Its noise is then in them all, which bootstrap intervals allow for and the standard errors do not."
    )


def _refuse_limits(run: Run, censored: Floats | None, step: str) -> None:
    if censored is not None and censored.any():
        raise run.error(
            f"{step} cannot be used on spectra with readings beyond a limit, such as '>3', as it needs their values. "
            "Do without it, or list those cells under missing."
        )


def _cut_times(run: Run, low: float, high: float) -> None:
    times = run.experiment.times
    inside = within(times, low, high)
    if times.size and not inside.any():
        raise run.error(
            f"time_window is {low:g} to {high:g}, but the {run.positions} run from {times.min():g} to {times.max():g}."
        )
    _keep_rows(run, inside)
    run.input.used.add("time_window")
    run.input.note(f"Only {run.positions} from {low:g} to {high:g} are used.")


def _keep_rows(run: Run, kept: Flags) -> None:
    run.experiment = run.experiment.at_rows(kept)
    for part in (run.experiment.table, run.experiment.spectra):
        if part:
            part.values = part.values[kept]
            if part.censored is not None:
                part.censored = part.censored[kept]
            if part.sigma is not None and len(part.sigma) > 1:
                part.sigma = part.sigma[kept]


def _keep_columns(part: Any, kept: Flags) -> None:
    if kept.all():
        return
    part.values = part.values.compress(kept, axis=1)
    if part.sigma is not None and part.sigma.shape != (1, 1):
        part.sigma = part.sigma.compress(kept, axis=1)
    if part.shares is not None:
        part.shares = part.shares.compress(kept, axis=1)
    if part.censored is not None:
        part.censored = part.censored.compress(kept, axis=1)
    if isinstance(part, Spectra):
        part.wavelengths = part.wavelengths[kept]
        part.known = {name: spectrum[kept] for name, spectrum in part.known.items()}
        part.absorptivities = {name: spectrum[kept] for name, spectrum in part.absorptivities.items()}
    else:
        part.names, part.units = (
            [item for item, keep in zip(items, kept, strict=True) if keep] for items in (part.names, part.units)
        )


def _measured(values: Floats) -> Flags:
    """The columns that hold a value. The first row mostly settles it."""
    measured = np.asarray((values[:1] == values[:1]).any(axis=0))
    return measured if measured.all() else np.asarray((values == values).any(axis=0))


def _drop_empty_columns(run: Run) -> None:
    if (table := run.experiment.table) and (empty := ~_measured(table.values)).any():
        names = ", ".join(name for name, gone in zip(table.names, empty, strict=True) if gone)
        run.input.note(f"No values for {names}{f' in experiment {run.label}' if run.label else ''}.")
        _keep_columns(table, ~empty)
        if empty.all():
            run.experiment.table = None


def _drop_empty_wavelengths(runs: list[Run]) -> None:
    """Runs on the same wavelengths share their pure spectra, so they lose a wavelength only together."""
    groups: dict[Any, list[tuple[Run, Spectra, Flags]]] = {}
    for run in runs:
        if spectra := run.experiment.spectra:
            measured = _measured(spectra.values)
            if not measured.any():
                run.experiment.spectra = None
                continue
            key = id(run) if run.input.options.separate_spectra else spectra.wavelengths.tobytes()
            groups.setdefault(key, []).append((run, spectra, measured))
    for group in groups.values():
        kept = np.any([measured for _, _, measured in group], axis=0)
        for run, spectra, _ in group if not kept.all() else ():
            gone = [f"{wavelength:g}" for wavelength in spectra.wavelengths[~kept]]
            run.input.note(
                f"Wavelengths with no values are left out: {', '.join(gone[:8])}{', ...' * (len(gone) > 8)}."
            )
            _keep_columns(spectra, kept)


def _prepare_spectra(run: Run, spectra: Spectra, vocabulary: Vocabulary, loader: SpectrumLoader) -> None:
    options = run.input.options
    run.input.used.update((*FOR_SPECTRA, "weight"))
    spectra.path_length = options.path_length
    points = options.smooth or (LEAST_POINTS if options.spectral_derivative else 0)
    if options.wavelengths:
        _keep_columns(spectra, _with_margin(_window(run, spectra.wavelengths), points))
    if options.known is not None or options.absorptivities is not None or options.reference is not None:
        _load_given(run, spectra, vocabulary, loader)
    if points:
        _filter(run, spectra, points, options.spectral_derivative)
    if options.wavelengths:
        _keep_columns(spectra, _window(run, spectra.wavelengths))
        first, last = spectra.wavelengths[[0, -1]]
        run.input.note(f"Only the {len(spectra.wavelengths)} wavelengths from {first:g} to {last:g} are used.")
        if np.isnan(spectra.values).all():
            run.experiment.spectra = None


def _window(run: Run, wavelengths: Floats) -> Flags:
    low, high = run.input.options.wavelengths or (-np.inf, np.inf)
    inside = (wavelengths >= low) & (wavelengths <= high)
    if not inside.any():
        span = f"run from {wavelengths[0]:g} to {wavelengths[-1]:g}"
        span = "state no wavelength" if np.isnan(wavelengths[0]) else span
        raise run.error(f"no wavelength lies in the window {low:g} to {high:g}: the data {span}. Change wavelengths.")
    return inside


def _with_margin(inside: Flags, points: int) -> Flags:
    """The window, and the neighbours that filtering it draws on."""
    ends = np.flatnonzero(inside)[[0, -1]]
    first, last = np.clip(ends - points // 2, 0, max(len(inside) - points, 0))
    widened = inside.copy()
    widened[first : last + points] = True
    return widened


def _load_given(run: Run, spectra: Spectra, vocabulary: Vocabulary, loader: SpectrumLoader) -> None:
    options = run.input.options
    wavelengths = spectra.wavelengths
    in_file_order = sorted(run.roles.spectral, key=lambda pair: pair[1])
    whole = np.array([wavelength for wavelength, _ in in_file_order])
    grids = [whole]
    if options.wavelengths:
        grids.append(whole[_window(run, whole)])
    if options.reference is not None and not isinstance(options.reference, float):
        spectra.values = spectra.values - loader.one(options.reference, wavelengths, grids, "The reference spectrum")
        run.input.note("The reference spectrum is subtracted as a blank.")
    if options.known is not None:
        spectra.known = loader.by_species(options.known, vocabulary.species, wavelengths, grids, "known")
        spectra.given_units = {**spectra.given_units, "known": loader.units}
        if both := [name for name in options.dark if name in spectra.known]:
            raise OptionError(f"{both[0]} is dark and also has a known spectrum. Keep one of the two.")
        run.input.note(f"Known spectra: {', '.join(spectra.known)}.")
    if (starts := options.absorptivities) is not None:
        spectra.absorptivities = loader.by_species(starts, vocabulary.species, wavelengths, grids, "absorptivities")
        spectra.given_units = {**spectra.given_units, "absorptivities": loader.units}


def _filter(run: Run, spectra: Spectra, points: int, derivative: int) -> None:
    wavelengths = spectra.wavelengths
    _refuse_limits(run, spectra.censored, "spectral_derivative" if derivative else "smooth")
    if points > len(wavelengths):
        raise run.error(f"smoothing over {points} wavelengths needs that many, and the data have {len(wavelengths)}.")
    if (repeated := np.diff(wavelengths) == 0).any():
        raise run.error(f"the wavelength {wavelengths[repeated.argmax()]:g} occurs twice, so smooth cannot be used.")
    spectra.values = savitzky_golay(wavelengths, spectra.values, points, derivative)
    for given in (spectra.known, spectra.absorptivities):
        given.update({name: savitzky_golay(wavelengths, curve, points, derivative) for name, curve in given.items()})
    kind = ("smoothing", "first derivative", "second derivative")[derivative]
    run.input.note(
        f"Savitzky-Golay {kind} over {points} wavelengths. This correlates the noise of neighbouring wavelengths, "
        "so the standard errors come out too small; bootstrap intervals allow for it."
    )
    if np.isnan(spectra.values).any():
        run.input.note("Points whose smoothing window holds a missing cell are missing too.")
