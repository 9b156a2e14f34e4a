"""How many species a spectral matrix shows, and how many its residuals still hold, from their singular values.

In the singular value decomposition of times x wavelengths, each component has a *course* in time, a *size* and a
*shape* along wavelength. The largest singular value of m x n independent noise of unit variance is near
sqrt(m) + sqrt(n), the edge of the Marchenko-Pastur law. A component counts if it stands above that edge and clear of
the next, and is smooth in time. The allowances for correlated and uneven noise are our own.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.findings.spectral_outliers import take_out_outliers
from kinsym.assess.fit import Fit
from kinsym.assess.residuals import SpectralResiduals, mean_weights, spectral_residuals_of
from kinsym.assess.significance import autocorrelation, chance_after
from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.optimise.rank import span_of

_MOST_SPECIES = 12
_ROUNDING = 1e-6  # of the largest singular value
_ZERO = 1e-14  # of the largest: no noise at all
# Residuals are binned to this shape, which keeps what is smooth and costs little.
_MOST_ROWS = 48
_MOST_COLUMNS = 256
_FALSE_ALARMS = 0.003  # the chance that the noise's variance exceeds the limit taken for it
_EDGE_MARGIN = 1.3  # on the squared edge, about which a finite matrix scatters
_GAP = 1.4  # an instrument's own faults make a long, even tail of singular values, and a species stands clear of it
_FEWEST_COMPONENTS = 3  # with fewer, none are left to show the noise
# Whether a course is smooth, by its lag-one autocorrelation.
_FEWEST_DOF = 6  # for that test to have any power
_BY_CHANCE = 0.1  # a tail probability above this is noise
_SMOOTH_ERRORS = 3.5  # standard errors, each 1/sqrt(times)
_SMOOTH = 0.45  # so much is enough with any number of times
_MANY_ROWS = 30
# Gaps are filled only well enough not to count as components.
_MOST_FILLING_RANK = 6
_FILLING_SWEEPS = 15


class Components(NamedTuple):
    data: Floats  # the singular values of the weighted data, largest first
    residuals: Floats
    visible: int  # independent spectra that stand above the noise
    missing: int  # those of them that the mechanism lacks


def singular_values(fit: Fit) -> list[Components]:
    """One for each set of experiments that share their spectra."""
    found = []
    for matrix in spectral_residuals_of(fit):
        data = _filled(matrix)
        sizes, residuals = (np.linalg.svd(each, compute_uv=False).astype(float) for each in (data, matrix.residuals))
        if take_out_outliers(fit, matrix) or matrix.mixture.model.chirped:  # these would count as species
            data = matrix.courses @ matrix.spectra + matrix.residuals
        found.append(Components(sizes, residuals, _visible(data), missing_species(matrix, left_over(fit, matrix))))
    return found


def visible_species(matrix: Any) -> int:
    """For times x wavelengths. Species that always keep the same proportions count as one; a drift counts too."""
    data = np.array(matrix, dtype=float)
    if data.ndim != 2:
        raise DataError("Counting species needs a matrix with a row for each time and a column for each wavelength.")
    present = np.isfinite(data)
    data = data[present.any(axis=1)][:, present.any(axis=0)]
    if not data.size:
        return 0
    return _visible(completed(data))


def missing_species(matrix: SpectralResiduals, components: int) -> int:
    """Of the components left in the residuals. A wrong rate law leaves some too, but adds none to the data."""
    if not components:
        return 0
    data = _binned(matrix.courses, _MOST_ROWS) @ matrix.spectra + _binned(matrix.residuals, _MOST_ROWS)
    data = _binned(data, _MOST_COLUMNS, 1)
    modelled = span_of(matrix.courses).orthonormal.shape[1]
    return components if modelled >= min(data.shape) - 2 else min(components, max(_visible(data) - modelled, 0))


def left_over(fit: Fit, matrix: SpectralResiduals) -> int:
    """The residuals' components that are smooth in time. Noise is not, however it is correlated along wavelength."""
    if matrix.is_empty(fit):
        return 0
    residuals = _binned(_binned(matrix.residuals, _MOST_ROWS), _MOST_COLUMNS, 1)
    basis = _binned(matrix.basis, _MOST_ROWS)
    axes = np.linalg.svd(basis)[0] if basis.size else np.eye(len(basis))
    fitted = axes[:, : basis.shape[1]]
    left = axes[:, basis.shape[1] :]
    if min(left.shape[1], residuals.shape[1]) < _FEWEST_COMPONENTS:
        return 0
    residuals = left.T @ residuals
    if not _may_have_gap(residuals):
        return 0
    courses, sizes, shapes = np.linalg.svd(residuals, full_matrices=False)
    courses = left @ courses
    outstanding = _above_noise(sizes, shapes, left.shape[1], len(sizes) // 2)
    count = 0
    while count < outstanding and sizes[count] ** 2 > fit.least_variance * matrix.residuals.size:
        chance = chance_after(np.hstack([fitted, courses[:, :count]]))
        if chance.dof >= _FEWEST_DOF and chance.tail(autocorrelation(courses[:, count])) > _BY_CHANCE:
            break
        count += 1
    return count


def _may_have_gap(matrix: Floats) -> bool:
    """Among the leading singular values. Noise has none, and their squares show that in a tenth of the time."""
    squares = np.linalg.eigvalsh(matrix @ matrix.T)[::-1][: min(min(matrix.shape) // 2, _MOST_SPECIES) + 1]
    return not (squares[:-1] < (1 - _ROUNDING) * _GAP**2 * squares[1:]).all()


def _visible(data: Floats) -> int:
    rows = len(data)
    courses, sizes, shapes = np.linalg.svd(data, full_matrices=False)
    rank = int(np.count_nonzero(sizes > _ROUNDING * sizes[0]))
    if rank == np.count_nonzero(sizes > _ZERO * sizes[0]) < min(len(sizes), _MOST_SPECIES):  # exact data
        return rank
    most = len(sizes) - 2 if len(sizes) > 4 else len(sizes) - 1
    # Heavy smoothing leaves noise of low rank. Where there are many times, in order, its roughness gives it away.
    threshold = min(_SMOOTH, _SMOOTH_ERRORS / math.sqrt(rows))
    smooth = [autocorrelation(course) > threshold for course in courses.T[:_MOST_SPECIES]]
    if rows >= _MANY_ROWS and all(smooth[:2]):
        most = min(most, int(np.flatnonzero(smooth)[-1]) + 1)
    return max(min(_above_noise(sizes, shapes, rows, most), rank), 1)


def _above_noise(sizes: Floats, shapes: Floats, rows: int, most: int) -> int:
    """The last singular value that is larger than noise like the ones after it would make it.

    Noise of unit variance in an m x n matrix reaches sqrt(m) + sqrt(n). Where it is smoothed, or uneven, n is in effect
    smaller: that shows in its spectrum along wavelength and in how unequal its singular values are.
    """
    from scipy.special import chdtri

    noisy = int(np.count_nonzero(sizes > _ZERO * sizes[0]))  # a subtracted spectrum, or a blank column, has none
    rows = rows - (len(sizes) - noisy) * (rows <= shapes.shape[1])
    width = shapes.shape[1]
    width -= (len(sizes) - noisy) * (rows > width)
    squares = (sizes[:noisy] / sizes[0]) ** 2
    powers = np.abs(np.fft.fft(shapes[:noisy], axis=1)) ** 2 * squares[:, None]
    powers = np.cumsum(powers[::-1], axis=0)[::-1]
    for k in range(min(most, _MOST_SPECIES, noisy - 1), 0, -1):
        if sizes[k - 1] < _GAP * sizes[k]:
            continue
        m = rows - k
        rest = squares[k:]
        smooth = powers[k].sum() ** 2 / (powers[k] ** 2).sum() * (1 + 1 / m)
        unequal = (m + 1) / max(m * (rest**2).sum() / rest.sum() ** 2 - 1, 1e-9)
        n = max(min(width - k, smooth - k * (smooth < width / 2), unequal), 1.0)
        inflation = m * n / chdtri(m * n, 1 - _FALSE_ALARMS)  # to the variance's upper confidence limit
        edge = (math.sqrt(m + 1) + math.sqrt(n + 1)) ** 2
        if squares[k - 1] > _EDGE_MARGIN * inflation * rest.sum() / (m * n) * edge:
            return k
    return 0


def _binned(matrix: Floats, most: int, axis: int = 0) -> Floats:
    """Sums of neighbours along an axis, scaled so that white noise stays as it is."""
    if matrix.shape[axis] <= most:
        return matrix
    edges = np.linspace(0, matrix.shape[axis], most + 1).astype(int)
    if axis == 0 and matrix.shape[1] > _MOST_COLUMNS:  # reduceat would go down one column at a time
        sums = np.array([matrix[first:end].sum(axis=0) for first, end in itertools.pairwise(edges)])
    else:
        sums = np.add.reduceat(matrix, edges[:-1], axis)
    return sums / np.expand_dims(np.sqrt(np.diff(edges)), 1 - axis)


def _filled(matrix: SpectralResiduals) -> Floats:
    """The data, weighted by wavelength and by time but not by cell, which would change their rank."""
    data = matrix.mixture.data[matrix.order]
    weights = matrix.mixture.weights
    if weights is None:
        return data
    roots = np.sqrt(weights[matrix.order])
    data = data[:, roots.any(axis=0)]
    roots = roots[:, roots.any(axis=0)]
    down, across = mean_weights(roots)
    return completed(np.where(roots > 0, data, np.nan) * down * across)


def completed(data: Floats) -> Floats:
    """Missing cells filled in from the matrix's own components, since a gap would otherwise count as one."""
    missing = ~np.isfinite(data)
    if not missing.any():
        return data
    data = np.where(missing, np.nanmean(np.where(missing, np.nan, data), axis=0), data)
    for rank in range(1, min(min(data.shape) // 2, _MOST_FILLING_RANK) + 1):
        shapes = np.linalg.svd(data, full_matrices=False)[2][:rank].T
        for _ in range(_FILLING_SWEEPS):
            courses = np.linalg.qr(data @ shapes)[0]
            shapes = data.T @ courses
            data[missing] = (courses @ shapes.T)[missing]
    return data
