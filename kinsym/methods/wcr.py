"""Weighted curve resolution: fit the data's leading singular vectors in time, each weighted by its singular value.

With Y = U S V', it minimises |(1 - C C+) U S|^2 over as many components as the mechanism has absorbing columns. What
lies in the other components is taken for noise, and has no say in the constants. It is written from the outline
in Rodionova and Pomerantsev (2004).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, OptionError
from kinsym.base.options import Options
from kinsym.methods.gauss_newton import least_squares, nearest_optimum
from kinsym.methods.method import Method, iterations_allowed
from kinsym.objective.noise import SPECTRA
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.marquardt import MOST_ITERATIONS


def check_factorisable(objective: Objective, options: Options) -> None:
    method = options.method
    if not objective.mixtures:
        raise FitError(f"{method} factorises a matrix of spectra, and these data hold none. Use method='gauss-newton'.")
    if (likelihood := objective.noise.of(SPECTRA)).name != "white" or likelihood.censored:
        raise FitError(f"{method} cannot take {likelihood.source}: {FACTORISES}. Use method='gauss-newton'.")
    if cause := objective.spectral.by_wavelength:
        raise OptionError(f"{method} cannot take {cause}: it mixes the wavelengths. Use method='gauss-newton'.")
    if any(mixture.weights is not None for mixture in objective.mixtures):
        raise FitError(
            f"{method} factorises the matrix of spectra, so no cell may be missing and sigma may depend only on the "
            "wavelength. Leave out the incomplete wavelengths, or use method='gauss-newton'."
        )


def _estimate(objective: Objective, start: Floats, options: Options) -> Estimate:
    found = least_squares(_on_components(objective), start, iterations_allowed(options, MOST_ITERATIONS))
    found.loss = objective.loss(found.values)
    found.history = [each._replace(loss=math.nan) for each in found.history]
    if found.converged and (distance := nearest_optimum(objective, found.values, found.loss)[1]) > 1:
        message = (
            f"The components that wcr dropped are not only noise: with them the optimum is {distance:.2g} standard "
            "errors away. method='gauss-newton' uses all the data."
        )
        found.warn("method-gap", message)
    return found


FACTORISES = "it factorises the matrix of spectra, which is a fit by least squares"
ABSTRACT_FACTORS = {"nonnegative": "it finds the constants from abstract factors, which have no sign"}
WCR = Method("wcr", _estimate, check_factorisable, refused_options=ABSTRACT_FACTORS, weights_only=FACTORISES)


def _on_components(objective: Objective) -> Objective:
    """The same problem with a few abstract wavelengths in place of the real ones."""
    experiments = list(objective.experiments)
    for number, mixture in enumerate(objective.mixtures):
        loadings = leading_loadings(mixture.data, len(mixture.names))
        axis = np.arange(loadings.shape[1], dtype=float) + 1000 * number  # an axis of its own keeps the mixture apart
        known = dict(zip(mixture.names[mixture.unknown :], mixture.known @ loadings, strict=True))
        for part in mixture.parts:
            scores = (part.spectra.values / mixture.sigma) @ loadings
            spectra = replace(part.spectra, wavelengths=axis, values=scores, sigma=None, known=known)
            experiments[part.experiment] = replace(experiments[part.experiment], spectra=spectra)
    return objective.replaced(experiments)


def leading_loadings(data: Floats, count: int) -> Floats:
    """The first right singular vectors, as columns. A sweep of power iteration restores what squaring lost."""
    count = min(count, *data.shape)
    if len(data) < data.shape[1]:
        loadings = data.T @ np.linalg.eigh(data @ data.T)[1][:, ::-1][:, :count]
    else:
        loadings = np.linalg.eigh(data.T @ data)[1][:, ::-1][:, :count]
    return np.linalg.qr(data.T @ np.linalg.qr(data @ np.linalg.qr(loadings)[0])[0])[0]
