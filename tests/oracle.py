"""Reference solutions from scipy and mpmath. Nothing here uses kinsym."""

import mpmath
import numpy as np
from scipy.integrate import solve_ivp


def integrate(rhs, start, times, method="DOP853", atol=1e-16, t0=0.0):
    solution = solve_ivp(rhs, (t0, max(times)), start, method=method, t_eval=times, rtol=1e-12, atol=atol)
    assert solution.success
    return solution.y.T


def complex_step(function, values):
    """The function's derivatives, on a new last axis, without subtraction."""
    values = np.asarray(values, dtype=complex)
    return np.stack([function(values + 1e-30j * axis).imag / 1e-30 for axis in np.eye(len(values))], axis=-1)


def in_high_precision(function, values):
    """The value and the central differences of a function of mpmath numbers, both good to 1e-30."""
    with mpmath.workdps(120):
        values, h = [mpmath.mpf(value) for value in values], mpmath.mpf(10) ** -35

        def moved(j, sign):
            return np.array(function(*(value + sign * h * (k == j) for k, value in enumerate(values))), dtype=object)

        slopes = [(moved(j, 1) - moved(j, -1)) / (2 * h) for j in range(len(values))]
        return moved(0, 0).astype(float), np.stack(slopes, axis=-1).astype(float)


def consecutive(times, k1, k2, a0=1.0):
    """A -> B -> C, times x species."""
    a, b = np.exp(-k1 * times), k1 / (k2 - k1) * (np.exp(-k1 * times) - np.exp(-k2 * times))
    return a0 * np.column_stack([a, b, 1 - a - b])


def bands(wavelengths, count=3):
    """Overlapping Gaussian spectra, count x wavelengths."""
    position = (wavelengths - wavelengths[0]) / np.ptp(wavelengths)
    return np.exp(-(((position - np.linspace(0.25, 0.75, count)[:, None]) / 0.2) ** 2))
