"""Fits with every wavelength solved by itself, and errors from the Jacobian of all unknowns at once."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import erfc

from kinsym.assess.findings.noise import examination_of
from kinsym.assess.robust.sandwich import sandwich


def blurred(times, rate, centre, width):
    x = times - centre
    return np.exp(rate**2 * width**2 / 2 - rate * x) * erfc((rate * width**2 - x) / (width * np.sqrt(2))) / 2


def in_a_row(times, rates, centre=None, width=None):
    """Bateman's solution for s1 -> s2 -> ... -> 0, as times x species."""
    rates = np.asarray(rates)
    decays = [np.exp(-k * times) if width is None else blurred(times, k, centre, width) for k in rates]
    columns = []
    for n in range(len(rates)):
        gaps = [np.prod(np.delete(rates[: n + 1], j) - rates[j]) for j in range(n + 1)]
        columns.append(np.prod(rates[:n]) * sum(decays[j] / gaps[j] for j in range(n + 1)))
    return np.column_stack(columns)


def artefact(times, centre, width):
    z = (times - centre) / width
    return np.exp(-(z**2) / 2)[:, None] * np.column_stack([z**0, -z, z**2 - 1])


class Solution(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    spectra: np.ndarray
    spectra_errors: np.ndarray
    fitted: np.ndarray
    ssq: float
    dof: int
    influence: np.ndarray  # of each weighted reading on each parameter: parameters x times x wavelengths


def solve(design, start, data, weights=1.0, free=True, known=lambda p, w: 0.0, nonnegative=False):
    """`design(p, w)` is times x columns at the w-th wavelength, and `known(p, w)` is added to the model there."""
    count = data.shape[1]
    roots = np.where(np.isnan(data), 0.0, weights)
    data = np.nan_to_num(data)
    free = np.broadcast_to(free, (design(start, 0).shape[1], count))

    def spectra_at(p):
        spectra = np.zeros(free.shape)
        for w in np.flatnonzero(free.any(axis=0)):
            system = design(p, w)[:, free[:, w]] * roots[:, [w]], (data[:, w] - known(p, w)) * roots[:, w]
            spectra[free[:, w], w] = nnls(*system)[0] if nonnegative else np.linalg.lstsq(*system)[0]
        return spectra

    def model(p, spectra):
        return np.column_stack([design(p, w) @ spectra[:, w] + known(p, w) for w in range(count)])

    def residuals(p):
        return (roots * (data - model(p, spectra_at(p)))).ravel()

    p = least_squares(residuals, start, "3-point", x_scale="jac", xtol=1e-12, ftol=1e-13, gtol=None).x
    spectra = spectra_at(p)
    moving = free & (spectra != 0)
    slopes = [(model(p + step, spectra) - model(p - step, spectra)) / 2e-6 for step in 1e-6 * np.eye(len(p))]
    slopes += [np.outer(design(p, w)[:, c], np.arange(count) == w) for c, w in np.argwhere(moving)]
    jacobian = np.array([(roots * each).ravel() for each in slopes]).T
    ssq = float(residuals(p) @ residuals(p))
    dof = np.count_nonzero(roots) - jacobian.shape[1]
    inverse = np.linalg.inv(jacobian.T @ jacobian)
    errors = np.sqrt(inverse.diagonal() * ssq / dof)
    spectra_errors = np.full(free.shape, np.nan)
    spectra_errors[moving] = errors[len(p) :]
    influence = (inverse[: len(p)] @ jacobian.T).reshape(len(p), *data.shape)
    return Solution(p, errors[: len(p)], spectra, spectra_errors, model(p, spectra), ssq, dof, influence)


def assert_agrees(result, names, columns, expected, rtol=1e-3):
    """`names` are of the oracle's parameters, and `columns` of its spectra."""
    assert result.converged and result.dof == expected.dof
    np.testing.assert_allclose(result.ssq, expected.ssq, rtol=1e-6)
    values, errors = (np.array([each[name] for name in names]) for each in (result.values, result.errors))
    np.testing.assert_allclose((values - expected.values) / expected.errors, 0, atol=10 * rtol)
    np.testing.assert_allclose(errors, expected.errors, rtol=rtol)
    for name, spectrum, its_errors in zip(columns, expected.spectra, expected.spectra_errors, strict=True):
        found = result.spectra[name]
        assert (np.abs(found.values - spectrum) <= 10 * rtol * np.nan_to_num(its_errors)).all(), name
        np.testing.assert_allclose(found.errors, its_errors, rtol=rtol, err_msg=name)


def clustered_errors(result):
    """kinsym's robust errors with each spectrum as a cluster, before any allowance for trends or flicker."""
    return sandwich(result._fit, result._fit.once(examination_of).series, ()).covariance.errors
