"""Where preparing the spectra has disturbed the instrument's response, in a way that the model does not follow."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kinsym.assess.fit import Finding, Fit
from kinsym.assess.spectral_curves import centres_and_widths, dense_spectra
from kinsym.data.prepare.ranges import within

_CODE = "doubtful-preparation"
_MOST_CHIRP = 1.5  # widths across the smoothing window. The rise is then distorted by about a thousandth
_LEAST_SHARE = 1e-3  # of the largest reading: less signal in a background is of no account, even in exact data


def doubtful_preparation(fit: Fit) -> Iterator[Finding]:
    options = fit.options
    runs = [index for index, run in enumerate(fit.objective.experiments) if run.spectra]
    if options.smooth and fit.objective.spectral.chirped:
        yield from _smoothed_chirp(fit, runs, options.smooth)
    if options.background and not options.baseline and options.reference is None:
        yield from _signal_in_background(fit, runs, *options.background)


def _smoothed_chirp(fit: Fit, runs: list[int], points: int) -> Iterator[Finding]:
    worst = 0.0
    for index in runs:
        spectra = fit.objective.experiments[index].spectra
        assert spectra is not None
        centres, widths = centres_and_widths(fit, index, spectra.wavelengths)
        span = min(points, len(centres)) - 1
        shifts = np.abs(centres[span:] - centres[: len(centres) - span])
        worst = max(worst, float((shifts / np.maximum(widths[span:], 1e-300)).max()))
    if worst > _MOST_CHIRP:
        yield Finding(
            _CODE,
            f"Time zero moves by up to {worst:.2g} widths across the {points} wavelengths that smooth averages. "
            "That blurs the rise, so the width and the fastest constants are off. Leave smooth out.",
        )


def _signal_in_background(fit: Fit, runs: list[int], low: float, high: float) -> Iterator[Finding]:
    for index in runs:
        run = fit.objective.experiments[index]
        spectra = run.spectra
        assert spectra is not None
        times = run.times[within(run.times, low, high)]
        if not (len(times) or math.isfinite(high)):
            continue
        signal = np.abs(
            np.nan_to_num(dense_spectra(fit, index, times if len(times) else np.array([high])).mean(axis=0))
        )
        noise = math.sqrt(fit.variance) * (1.0 if spectra.sigma is None else spectra.sigma.min(axis=0))
        if (signal > np.maximum(noise, _LEAST_SHARE * np.nanmax(np.abs(spectra.values)))).any():
            yield Finding(
                _CODE,
                f"The background, from {low:g} to {high:g}, holds fitted signal of up to {signal.max():.2g}. That was "
                "taken from the data but not from the model. End the range before the pulse arrives at any wavelength, "
                "or fit the background with baseline.",
            )
            return
