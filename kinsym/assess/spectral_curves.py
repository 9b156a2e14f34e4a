"""A fit to spectra at any times and wavelengths. `index` is that of an experiment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats
from kinsym.objective.kinetics import Runs


def dense_spectra(fit: Fit, index: int, times: Floats, wavelengths: list[int] | slice = slice(None)) -> Floats:
    """The fitted mixture, times x these positions along its wavelengths."""
    number, position = _place_of(fit, index)
    mixture = fit.objective.mixtures[number]
    pure = fit.spectra[number]
    spectra = pure.values[[pure.names.index(name) for name in mixture.names]]
    return mixture.fitted(position, _solved_at(fit, index, times, mixture.wavelengths), 0, spectra, wavelengths)


def columns_at(fit: Fit, index: int, times: Floats, wavelength: float) -> dict[str, Floats]:
    """What multiplies each pure spectrum. Species that share one are summed, under the name of one of them."""
    number, position = _place_of(fit, index)
    mixture = fit.objective.mixtures[number]
    runs = _solved_at(fit, index, times, np.array([wavelength]))
    return dict(zip(mixture.names, next(mixture.designs(position, runs, 0, [wavelength])).T, strict=True))


def centres_and_widths(fit: Fit, index: int, wavelengths: Floats) -> tuple[Floats, Floats]:
    """Of the fitted Gaussian response."""
    from kinsym.objective.spectra.pulse import move_to

    runs = _solved_at(fit, index, fit.objective.experiments[index].times[:1], wavelengths)
    shapes = np.array([move_to(runs, 0, wavelength)[:, 0].copy() for wavelength in wavelengths.tolist()])
    return shapes[:, 0], shapes[:, 1]


def pulse_of(fit: Fit, index: int) -> tuple[Floats, Floats] | None:
    """The centre and the width of a Gaussian response: under chirp at each wavelength, and otherwise once."""
    objective = fit.objective
    response = objective.system.mechanism.response
    if response is None or response.width is None:
        return None
    wavelengths = objective.experiments[index].wavelengths
    chirped = objective.spectral.chirped and wavelengths is not None
    return centres_and_widths(fit, index, wavelengths if chirped else np.zeros(1))  # type: ignore[arg-type]


def _place_of(fit: Fit, index: int) -> tuple[int, int]:
    """An experiment's mixture, and its position in that."""
    mixtures = enumerate(fit.objective.mixtures)
    return next((k, j) for k, each in mixtures for j, part in enumerate(each.parts) if part.experiment == index)


def _solved_at(fit: Fit, index: int, times: Floats, wavelengths: Floats) -> Runs:
    run = fit.objective.experiments[index].at_times(times)
    run = replace(run, spectra=run.spectra and replace(run.spectra, wavelengths=wavelengths))
    runs = Runs(fit.precise.at_times(index, times).kinetics, [run], False)
    runs.solve(fit.values)
    return runs
