"""How much more the slow part of the noise moves the parameters than white noise of the same scatter would.

The cosine transform makes stationary noise nearly independent from frequency to frequency, each with the variance that
its power spectrum gives (Whittle, 1953). The spectrum is taken as that of a first-order autoregression plus white
noise. The fit has absorbed most of the lowest frequencies, which are those that matter, so their power is in doubt.
It is therefore averaged over all the spectra that suit the residuals, and its spread becomes degrees of freedom.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.assess.robust.series import Series, variance_of
from kinsym.base.arrays import Floats, Integers

_MEMORIES = 24  # correlation times, evenly in their logarithm from half a step to the longest series
_WHITE_SHARES = np.array(
    [0.0, 0.0, 0.0, 0.001, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85]
)  # a pure filter is the commonest
_SLOW = 1.3  # times the cube root of the readings: so many frequencies count as slow
_BANDS_PER_DECADE = 12


class LongRun(NamedTuple):
    """Of the series of one channel, along the fit's directions."""

    coloured: Floats  # the covariance that they give the parameters
    white: Floats  # and the one that white noise would
    doubt: Floats  # for each parameter, the variance of the first's logarithm, beyond that of the scatter's


class _Bands(NamedTuple):
    frequencies: Floats
    squares: Floats
    freedom: Floats
    loadings: Floats  # transformed, and for each frequency
    of: Integers  # each frequency's band


def _spectra(series: list[Series], bands: list[_Bands]) -> tuple[Floats, Floats]:
    """The power in each band of each spectrum that is tried, and its -2 log L."""
    frequencies, squares, freedom = (np.concatenate([each[k] for each in bands]) for k in range(3))
    longest = max(len(each.times) for each in series)
    correlations = np.exp(-1 / np.geomspace(0.5, max(longest, 1), _MEMORIES))[:, None, None]
    filtered = (1 - correlations**2) / (1 - 2 * correlations * np.cos(frequencies) + correlations**2)
    shapes = (_WHITE_SHARES[:, None] + (1 - _WHITE_SHARES[:, None]) * filtered).reshape(-1, len(frequencies))
    dof = max(float(freedom.sum()), 1.0)
    scales = np.maximum((squares / shapes).sum(axis=1) / dof, 1e-300)
    return shapes * scales[:, None], dof * np.log(scales * dof / max(squares.sum(), 1e-300)) + np.log(shapes) @ freedom


def slow_excess(series: list[Series]) -> tuple[float, float, float]:
    """The power at the lowest frequencies that the fit has left, over that at the rest; and each one's freedom."""
    sums = np.zeros((2, 2))
    for each in series:
        transformed = _cosine_transform(np.column_stack([each.residuals, each.absorbed])) ** 2
        freedom = np.maximum(1 - transformed[:, 1:].sum(axis=1), 0.0)
        slow = np.cumsum(freedom) <= _SLOW * freedom.sum() ** (1 / 3)
        sums += [[transformed[part, 0].sum(), freedom[part].sum()] for part in (slow, ~slow)]
    (above, few), (below, many) = sums.tolist()
    return above * many / max(below * few, 1e-300), few, many


def long_run(series: list[Series], root: Floats) -> LongRun:
    bands = list(map(_bands, series))
    spectra, deviances = _spectra(series, bands)
    chances = np.exp((deviances.min() - deviances) / 2)
    chances /= chances.sum()
    typical = np.exp(chances @ np.log(spectra))

    coloured = np.zeros((root.shape[1],) * 2)
    white = np.zeros_like(coloured)
    pulls = []  # for each band and parameter, the variance that unit power there gives it
    first = 0
    for each, own in zip(series, bands, strict=True):
        power = typical[first + own.of]
        coloured[each.block] += each.expanded((own.loadings * power[:, None]).T @ own.loadings)
        white[each.block] += each.expanded(own.loadings.T @ own.loadings)
        starts = np.flatnonzero(np.diff(own.of, prepend=-1))
        pulls.append(np.add.reduceat((own.loadings @ (each.axes @ root[:, each.span].T)) ** 2, starts))
        first += len(own.frequencies)
    logarithms = np.log(np.maximum(spectra @ np.concatenate(pulls), 1e-300))
    return LongRun(coloured, white * variance_of(series), chances @ (logarithms - chances @ logarithms) ** 2)


def _bands(series: Series) -> _Bands:
    count = len(series.times)
    transformed = _cosine_transform(np.column_stack([series.residuals, series.absorbed]))
    of = np.unique(np.rint(_BANDS_PER_DECADE * np.log10(1 + np.arange(count))), return_inverse=True)[1]
    freedom = np.maximum(1 - (transformed[:, 1:] ** 2).sum(axis=1), 0.0)
    # The mean of a finite series holds the power of frequencies up to about the first.
    frequencies = np.bincount(of, np.pi * np.maximum(np.arange(count), 0.5) / count) / np.bincount(of)
    starts = np.flatnonzero(np.diff(of, prepend=-1))
    loadings = transformed[:, 1 : 1 + series.loadings.shape[1]]
    return _Bands(
        frequencies, np.add.reduceat(transformed[:, 0] ** 2, starts), np.add.reduceat(freedom, starts), loadings, of
    )


def _cosine_transform(columns: Floats) -> Floats:
    """Orthonormal, of type II. numpy's FFT spares the import of scipy's."""
    count = len(columns)
    phases = np.exp(-0.5j * np.pi * np.arange(count) / count)[:, None]
    found = (np.fft.rfft(columns, 2 * count, axis=0)[:count] * phases).real * (2 / count) ** 0.5
    found[0] /= 2**0.5
    return found
