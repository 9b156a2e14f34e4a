"""Every way of giving sigma, turned into arrays beside the values."""

from __future__ import annotations

from typing import Any

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import OptionError
from kinsym.base.options import Options
from kinsym.data import headings
from kinsym.data.experiment import Spectra, Table, Vocabulary
from kinsym.data.match import Run
from kinsym.data.units import amount_ratio, is_unit

# Until `check_weights`, NaN marks a deviation that nobody gave: a window may yet remove its point.

_PINNED = 1e-3  # of the next larger sigma: a smaller one would move the fit by a millionth of an error
_OWN_DEVIATIONS = ("proportional", "poisson")  # the kinds of noise that need no sigma


def is_estimated(sigma: Any) -> bool:
    return isinstance(sigma, str) and sigma == "estimate"


def attach_weights(run: Run) -> None:
    """The option comes first, then the Data's own sigma, then columns such as A_sd."""
    source = run.input
    experiment = run.experiment
    if is_estimated(source.data.sigma):
        raise OptionError("sigma='estimate' applies to a whole fit. Pass it to fit, not to Data.")
    if is_estimated(source.options.sigma):
        source.used.add("sigma")
        if run.roles.deviations or source.data.sigma is not None:
            source.note("The data's own deviations are not used, since sigma is estimated.")
        return
    offers = [offer for offer in (source.options.sigma, source.data.sigma) if offer is not None]
    if not offers and not run.roles.deviations:
        return
    relative: dict[int, str] = {}  # column -> 'relative' or a percentage, filled in as they are met
    if experiment.table:
        signals = [(match.column, match.name) for match in run.roles.signals]
        experiment.table.sigma = _deviations(run, offers, experiment.table.values, signals, relative)
        experiment.table.shares = _shares(run, relative, signals, of_fitted=True)
    if experiment.spectra:
        wavelengths = [(column, wavelength) for wavelength, column in run.roles.spectral]
        experiment.spectra.sigma = _deviations(run, offers, experiment.spectra.values, wavelengths, relative)
        options = source.options
        # The model of a difference or of a filtered spectrum is not the size of what the instrument read.
        as_read = options.reference is None and not (
            options.smooth or options.spectral_derivative or options.background
        )
        experiment.spectra.shares = _shares(run, relative, wavelengths, of_fitted=as_read)


def _shares(run: Run, relative: dict[int, str], columns: list[tuple[int, Any]], of_fitted: bool) -> Floats | None:
    each = [relative.get(column) for column, _ in columns]
    for given in dict.fromkeys(filter(None, each)):
        share = "proportional to" if given == "relative" else f"{given} of"
        run.input.note(f"sigma is {share} each {'fitted' if of_fitted else 'measured'} value.")
    return np.array([[_share(given) if given else 0.0 for given in each]]) if of_fitted and any(each) else None


def _share(given: str) -> float:
    return 1.0 if given == "relative" else float(given[:-1]) / 100


def _deviations(
    run: Run, offers: list[Any], values: Floats, columns: list[tuple[int, Any]], relative: dict[int, str]
) -> Floats | None:
    source = run.input
    if offers and not isinstance(offers[0], dict):
        source.used.add("sigma")
        if run.roles.deviations or len(offers) > 1:
            source.note("sigma is used in place of the data's own deviations.")
        return _for_all(run, offers[0], values, [column for column, _ in columns], relative)
    lookups = [_keyed(offer) if isinstance(offer, dict) else offer for offer in offers]
    each = [_for_column(run, lookups, values[:, [at]], *column, relative) for at, column in enumerate(columns)]
    if all(deviation is None for deviation in each):
        return None
    sigma = np.full((max(len(deviation) for deviation in each if deviation is not None), len(columns)), np.nan)
    for at, deviation in enumerate(each):
        if deviation is not None:
            sigma[:, [at]] = deviation
    return sigma


def _keyed(offer: dict[Any, Any]) -> dict[Any, tuple[Any, Any]]:
    """By name and by wavelength, each with the key as it was given."""
    keyed: dict[Any, tuple[Any, Any]] = {}
    for key, value in offer.items():
        text = str(key).strip()
        if wavelength := headings.wavelength(text):
            keyed[wavelength[0]] = key, value
        keyed.setdefault(text.removeprefix("[").removesuffix("]"), (key, value))
        keyed[text] = key, value
    return keyed


def _for_column(
    run: Run, offers: list[Any], values: Floats, column: int, name: str | float, relative: dict[int, str]
) -> Floats | None:
    data = run.input.data
    keys = (data._channels[column], name) + (() if isinstance(name, str) else ("spectra", "absorbance"))
    for offer in offers:
        if not isinstance(offer, dict):
            return _for_all(run, offer, values, [column], relative)
        if found := next((offer[key] for key in keys if key in offer), None):
            key, given = found
            run.input.used.update(("sigma", f"sigma:{key}"))
            if not isinstance(given, np.ndarray) or key in ("spectra", "absorbance"):
                return _for_all(run, given, values, [column], relative)
            if given.shape != data.times.shape:
                raise run.input.error(f"sigma for {key} must have a value for each of the {len(data.times)} times.")
            return given[run.rows, None]
    if column in run.roles.deviations:
        return _from_column(run, values, column)
    return None


def _from_column(run: Run, values: Floats, column: int) -> Floats | None:
    data = run.input.data
    beside = run.roles.deviations[column]
    if beside in data._empty:
        return None
    own, unit = (
        headings.name_and_unit(str(data._channels[at]))[1] or data._origin.units.get(str(data._channels[at]))
        for at in (column, beside)
    )
    run.input.note(f"Column '{data._channels[beside]}' gives the deviations of '{data._channels[column]}'.")
    deviations = data.values[run.rows, beside][:, None]
    if unit == "%" and own != "%":
        return deviations / 100 * _magnitudes(run, values)
    ratio = amount_ratio(unit, own) if own and unit else None
    if ratio is None and own and unit and is_unit(own) and is_unit(unit):
        raise run.input.error(
            f"'{data._channels[beside]}' is in {unit}, but its readings are in {own}. Give both in one unit."
        )
    return deviations * float(ratio or 1)


def _for_all(run: Run, given: Any, values: Floats, columns: list[int], relative: dict[int, str]) -> Floats:
    if isinstance(given, float):
        return np.full((1, 1), given)
    if isinstance(given, str):
        relative.update(dict.fromkeys(columns, given))
        return _share(given) * _magnitudes(run, values)
    return _from_array(run, given, columns)


def _magnitudes(run: Run, values: Floats) -> Floats:
    """A zero would have infinite weight, so it counts as its column's smallest other value."""
    sizes = np.abs(values)
    if (zero := sizes == 0).any():
        smallest = np.where(sizes > 0, sizes, np.inf).min(axis=0)
        sizes = np.where(zero, np.where(np.isinf(smallest), smallest.min(), smallest), sizes)
        run.input.note("For relative errors, a zero counts as the smallest other value in its column.")
    return sizes


def _from_array(run: Run, given: Floats, columns: list[int]) -> Floats:
    data = run.input.data
    roles = run.roles
    times, channels = data.values.shape
    measured = sorted([match.column for match in roles.signals] + [column for _, column in roles.spectral])
    low, high = run.input.options.wavelengths or (-np.inf, np.inf)
    layouts = [
        list(range(channels)),
        measured,
        sorted(column for wavelength, column in roles.spectral if low <= wavelength <= high),
    ]
    shape = given.shape
    if given.ndim == 1:
        across = any(len(given) == len(layout) for layout in layouts)
        if across and len(given) == times > 1:
            raise run.input.error(
                f"sigma has {times} values, and there are {times} times and as many columns. "
                f"Give it the shape (1, {times}) for columns or ({times}, 1) for times."
            )
        given = given[None, :] if across else given[:, None]
    if given.ndim == 2 and len(given) in (1, times):
        given = given[run.rows] if len(given) > 1 else given
        if given.shape[1] == 1:
            return np.repeat(given, len(columns), axis=1)
        for layout in layouts:
            if given.shape[1] == len(layout):
                spread = np.full((len(given), channels), np.nan)
                spread[:, layout] = given
                return spread[:, columns]
    raise run.input.error(
        f"sigma has the shape {shape}, but the data have {times} times and {len(measured)} measured columns. "
        "Give a value for each column, or for each point."
    )


def check_weights(runs: list[Run], vocabulary: Vocabulary, options: Options) -> bool:
    """Whether the fit is weighted. If any point is, every point must be, by a sigma or by a law of its noise."""
    parts = [(run, part) for run in runs for part in (run.experiment.table, run.experiment.spectra) if part]
    _refuse_subtracted_counts(parts, options.noise)
    if all(part.sigma is None for _, part in parts):
        return False
    for run, part in parts:
        sigma = np.full((1, 1), np.nan) if part.sigma is None else part.sigma
        if (unstated := np.isnan(sigma).all(axis=0)).any():
            exempt = unstated & _has_noise_law(part, vocabulary, options.noise)
            sigma = np.where(exempt, 1.0, sigma) if exempt.any() else sigma
        if len(sigma) > 1 and part.shares is None:
            sigma = _with_pins(run, part.values, sigma)
        sound = np.isfinite(sigma) & (sigma > 0)
        if not sound.all():
            faults = ~sound & ~np.isnan(part.values)
            if faults.any():
                raise run.error(_fault(run, part, np.broadcast_to(sigma, faults.shape), *np.argwhere(faults)[0]))
            sigma = np.where(sound, sigma, sigma[sound].max() if sound.any() else 1.0)
        part.sigma = np.ascontiguousarray(sigma)
    return True


def _refuse_subtracted_counts(parts: list[tuple[Run, Table | Spectra]], noise: Any) -> None:
    if "poisson" in (noise.values() if isinstance(noise, dict) else (noise,)) and any(
        part.background_readings or getattr(part, "blanks", ()) for _, part in parts
    ):
        raise OptionError("noise='poisson' needs the raw counts. Subtract no background or blank: fit it instead.")


def _with_pins(run: Run, values: Floats, sigma: Floats) -> Floats:
    """A normalised first reading has a sigma of zero, and others are given next to none to pin the curve to them.

    Beyond a certain weight that changes nothing, except that the other readings are lost in its rounding.
    """
    usable = np.where((sigma > 0) & ~np.isnan(values), sigma, np.nan)
    typical = np.sort(usable, axis=0)[np.count_nonzero(usable > 0, axis=0) // 2, np.arange(usable.shape[1])]
    with np.errstate(all="ignore"):
        # Where the sigmas follow readings that span decades, the smallest are not alone.
        next_larger = np.fmin.reduce(np.where(usable >= _PINNED * typical, usable, np.nan))
        largest_below = np.fmax.reduce(np.where(usable < _PINNED * typical, usable, 0.0))
        least_share = np.fmin.reduce(np.where(usable >= next_larger, usable / np.abs(values), np.nan))
        out_of_proportion = (usable < _PINNED * least_share * np.abs(values)) | (values == 0)
    tiny = (usable < _PINNED * next_larger) & (largest_below < _PINNED * next_larger) & out_of_proportion
    times = run.experiment.times[:, None]
    first = times == np.where(np.isnan(values), np.inf, times).min(axis=0)
    if not (pinned := (tiny | ((sigma == 0) & first)) & (next_larger > 0)).any():
        return sigma
    run.input.note("Readings with a sigma of zero, or next to it, are taken as exact: the curve is pinned to them.")
    return np.where(pinned, _PINNED * next_larger, sigma)


def _has_noise_law(part: Table | Spectra, vocabulary: Vocabulary, noise: Any) -> Flags:
    """For each column of a table, or once for all of a matrix of spectra."""
    names = part.names if isinstance(part, Table) else ["spectra"]
    lines = vocabulary.with_noise if isinstance(part, Table) else ()
    kinds = [noise.get(name) if isinstance(noise, dict) else noise for name in names]
    return np.array([name in lines or kind in _OWN_DEVIATIONS for name, kind in zip(names, kinds, strict=True)])


def _fault(run: Run, part: Table | Spectra, sigma: Floats, row: int, column: int) -> str:
    name = (
        part.names[column] if isinstance(part, Table) else f"{part.wavelengths[column]:g}".replace("nan", "absorbance")
    )
    if np.isnan(sigma[:, column]).all():
        hint = "" if isinstance(part, Table) else " The key 'spectra' stands for every wavelength."
        return f"'{name}' has no sigma, though other data have one. Give a sigma for all or for none.{hint}"
    value = "missing" if np.isnan(sigma[row, column]) else f"{sigma[row, column]:g}"
    return (
        f"the sigma of '{name}' at {run.place_of(run.experiment.times[row])} is {value}. "
        "Give each measured point a deviation above zero, or pass one sigma for all. Only the first may have none."
    )
