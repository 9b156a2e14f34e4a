"""The fitted model between the measured times."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats
from kinsym.objective.kinetics import Runs

if TYPE_CHECKING:
    from kinsym.assess.uncertainty.regions import Band

_POINTS = 201


def calls_for_log(times: Floats) -> bool:
    """Whether the times span decades, and a linear axis would crowd half of them into its first twentieth."""
    later = np.unique(times[(times > 0) & (times < np.inf)])
    return bool(len(later) > 4 and later[-1] > 100 * later[0] and np.median(later) < later[-1] / 20)


def dense_times(times: Floats) -> Floats:
    """From zero, unless the measurements begin much later, to the last of them. They are included."""
    times = times[times < np.inf] if times.min() < np.inf else np.zeros(1)
    first, last = float(times.min()), float(times.max())
    if calls_for_log(times):
        between = np.geomspace(times[times > 0].min(), last, _POINTS)
        return np.unique(np.concatenate([between, times[times <= 0]]))
    even = np.linspace(0.0 if 0 < first < last / 2 else first, last, _POINTS)
    early = even[0] + (last - even[0]) * np.geomspace(1e-3, 2e-2, 12)  # where most curves bend most
    return np.unique(np.concatenate([even, early, times if len(times) < _POINTS else []]))


def dense_bands(fit: Fit, index: int) -> tuple[Floats, dict[str, Band]]:
    from kinsym.assess.uncertainty.regions import bands

    times = dense_times(fit.objective.experiments[index].times)
    return times, bands(fit, index, times)


def dense_spectra(fit: Fit, index: int, times: Floats, wavelengths: list[int]) -> Floats:
    """One experiment's fitted mixture, times x these positions along its wavelengths."""
    number, position = _place_of(fit, index)
    mixture = fit.objective.mixtures[number]
    pure = fit.spectra[number]
    spectra = pure.values[[pure.names.index(name) for name in mixture.names]]
    return mixture.fitted(position, _solved_at(fit, index, times), 0, spectra, wavelengths)


def columns_at(fit: Fit, index: int, times: Floats, wavelength: float) -> dict[str, Floats]:
    """What multiplies each pure spectrum in one experiment. Species that share one are summed, under one's name."""
    number, position = _place_of(fit, index)
    mixture = fit.objective.mixtures[number]
    columns = next(mixture.designs(position, _solved_at(fit, index, times), 0, [wavelength]))
    return dict(zip(mixture.names, columns.T, strict=True))


def centres_and_widths(fit: Fit, index: int, wavelengths: Floats) -> tuple[Floats, Floats]:
    """Of one experiment's fitted Gaussian response, at these wavelengths."""
    from kinsym.objective.spectra.pulse import move_to

    runs = _solved_at(fit, index, fit.objective.experiments[index].times[:1])
    shapes = np.array([move_to(runs, 0, wavelength)[:, 0].copy() for wavelength in wavelengths.tolist()])
    return shapes[:, 0], shapes[:, 1]


def _place_of(fit: Fit, index: int) -> tuple[int, int]:
    """An experiment's mixture, and its position in that."""
    mixtures = enumerate(fit.objective.mixtures)
    return next((k, j) for k, each in mixtures for j, part in enumerate(each.parts) if part.experiment == index)


def _solved_at(fit: Fit, index: int, times: Floats) -> Runs:
    experiment = replace(fit.objective.experiments[index], times=times)
    runs = Runs(fit.precise.at_times(index, times).kinetics, [experiment], False)
    runs.solve(fit.values)
    return runs
