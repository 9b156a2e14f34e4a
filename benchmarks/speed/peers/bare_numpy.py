"""The floor for spectra: Gauss-Newton with variable projection in a few lines of numpy, and no Jacobian formed.

It has no damping and no checks, and its spectra have no errors. With C = QR and D the derivatives of C less their part
within Q, an iteration needs only [Q D]'Y, which is one pass over the data.
"""

from __future__ import annotations

import numpy as np

from benchmarks.speed.problem import Solve
from kinsym.base.arrays import Floats

NAME = "bare numpy loop"
LONGEST_STEP = 1.0  # in ln k
MAX_ITERATIONS = 50


def normal_equations(profiles: Floats, slopes: Floats, measured: Floats) -> tuple[Floats, Floats, float, Floats]:
    """J'J, -J'r, the sum of squares that the profiles explain, and their spectra."""
    times, species, constants = slopes.shape
    q, r = np.linalg.qr(profiles)
    d = slopes.reshape(times, -1)
    d = d - q @ (q.T @ d)
    products = np.hstack([q, d]).T @ measured
    spectra = np.linalg.inv(r) @ products[:species]
    descent = np.einsum("skw,sw->k", products[species:].reshape(species, constants, -1), spectra)
    curvature = np.einsum("skzl,sz->kl", (d.T @ d).reshape(species, constants, species, -1), spectra @ spectra.T)
    return curvature, descent, float(np.vdot(products[:species], products[:species])), spectra


def fit_spectra(
    solve: Solve, measured: Floats, start: Floats, stop: float = 1e-6
) -> tuple[Floats, Floats, float, Floats]:
    """The factors, J'J, the sum of squares and the spectra."""
    factors = start
    for _ in range(MAX_ITERATIONS):
        curvature, descent, explained, spectra = normal_equations(*solve(factors), measured)
        step = np.linalg.solve(curvature, descent)
        length = np.abs(step).max()
        factors = factors * np.exp(step * (LONGEST_STEP / max(length, LONGEST_STEP)))
        if length < stop:
            break
    return factors, curvature, float(np.vdot(measured, measured)) - explained, spectra
