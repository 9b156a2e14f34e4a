"""What the residuals of spectra say: trends in time, missing species and uneven scatter."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kinsym.assess.findings.components import left_over, missing_species
from kinsym.assess.findings.trends import IN_A_SERIES, SLIGHT, TOO_SMALL, if_filtered
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.residuals import SpectralResiduals
from kinsym.assess.significance import autocorrelation, chance_after, student_tail
from kinsym.base.text import listed
from kinsym.objective.noise import SPECTRA

_FALSE_TRENDS = 0.005
_MANY = 20  # spectra
_UNEVEN = 10  # times the median wavelength's scatter


def spectral_trends(fit: Fit, matrices: list[SpectralResiduals], flickering: bool) -> Iterator[Finding]:
    """Flicker passes for a further species. Only many spectra can show that it is not one, by having no trend."""
    for matrix in matrices:
        if not matrix.is_empty(fit):
            if not flickering or len(matrix.residuals) < _MANY:
                yield from _trend(fit, matrix, _FALSE_TRENDS / len(matrices))
            yield from _uneven_scatter(matrix)


def _uneven_scatter(matrix: SpectralResiduals) -> Iterator[Finding]:
    """Where the detector gets little light, a few wavelengths can outweigh all the others."""
    squares = np.einsum("ij,ij->j", matrix.residuals, matrix.residuals)
    if min(matrix.residuals.shape) < 10 or not squares.any():
        return
    usual = np.median(squares[squares > 0])
    noisy = squares > _UNEVEN**2 * usual
    if (share := squares[noisy].sum() / squares.sum()) > 0.75:
        between = matrix.mixture.wavelengths[noisy]
        yield Finding(
            "residual-trend",
            f"The scatter is far from even: {len(between)} of the {len(squares)} wavelengths, from {between[0]:g} to "
            f"{between[-1]:g}, hold {100 * share:.3g} % of the sum of squares, so they set the standard errors. "
            "Leave them out with wavelengths, or weigh them with sigma='estimate'.",
        )


def _trend(fit: Fit, matrix: SpectralResiduals, level: float) -> Iterator[Finding]:
    components = left_over(fit, matrix)
    (correlation, alike) = _likeness(matrix, level)
    if not components and not alike:
        return
    names = [fit.objective.experiments[part.experiment].name for part in matrix.mixture.parts]
    of = f" of {listed(names, 4)}" if len(fit.objective.mixtures) > 1 else ""
    what = "spectra" if matrix.residuals.shape[1] > 1 else "absorbance"
    evidence = f" (autocorrelation {correlation:.2f})" if correlation > SLIGHT else ""
    along = fit.objective.study.along(part.experiment for part in matrix.mixture.parts)
    if missing := missing_species(matrix, components):
        count = "one more component" if missing == 1 else f"{missing} more components"
        dark = ", one wrongly taken as dark," if fit.options.dark else ""
        cause = (
            f"The singular values show {count} than the mechanism has: "
            f"look for a missing species{dark} or a drifting baseline."
        )
    elif all(fit.objective.experiments[part.experiment].series for part in matrix.mixture.parts):
        cause = IN_A_SERIES
    elif components:
        cause = "The singular values show no further species, so look for a wrong order, step or initial value."
    else:
        cause = "Look for a missing step, a wrong order, a drifting signal or a wrong initial value."
    yield Finding(
        "residual-trend",
        f"The residuals of the {what}{of} follow a trend {along}{evidence}. {cause} {TOO_SMALL}"
        f"{if_filtered(fit, SPECTRA) * (not components)}",
    )


def _likeness(matrix: SpectralResiduals, level: float) -> tuple[float, bool]:
    """The autocorrelation in time over all wavelengths, and whether it is more than chance.

    As wavelengths may be correlated, all together are first given the weight of one; then the evidence is judged by
    how steady it is from time to time.
    """
    residuals = matrix.residuals
    basis = matrix.basis
    firsts = np.flatnonzero(
        (np.diff(matrix.times, prepend=-np.inf) != 0) | (np.diff(matrix.experiments, prepend=-1) != 0)
    )
    if len(firsts) < len(residuals):
        weights = np.diff(firsts, append=len(residuals))[:, None] ** -0.5
        residuals = np.add.reduceat(residuals, firsts) * weights
        basis = np.add.reduceat(basis, firsts) * weights
    chance = chance_after(basis)
    correlation = autocorrelation(residuals)
    if chance.dof < 4 or correlation < chance.mean + SLIGHT:
        return correlation, False
    squares = np.einsum("ij,ij->i", residuals, residuals)
    products = np.einsum("ij,ij->i", residuals[1:], residuals[:-1])
    freedom = 1 - (basis**2).sum(axis=1)
    expected = -(basis[1:] * basis[:-1]).sum(axis=1)
    excess = products - expected * (squares[1:] + squares[:-1]) / np.maximum(freedom[1:] + freedom[:-1], 1e-9)
    steadiness = excess.mean() / max(excess.std(ddof=1), 1e-300) * math.sqrt(chance.dof - 1)
    return correlation, min(chance.tail(correlation), student_tail(steadiness, chance.dof - 2)) < level
