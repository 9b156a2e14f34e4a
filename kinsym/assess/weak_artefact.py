"""Errors where the coherent artefact imitates the response's centre and width.

A shift of the centre adds the Gaussian to the signal, and a change of width its derivative. The artefact's free
spectra take those up, so all that tells the centre is that the artefact's last term moves too. If the data hold little
of that term, its fitted spectrum is mostly noise, and so is that part of J. The usual covariance, s^2/N with N = J'J,
counts this noise as information, and the more so the more wavelengths there are. Two things are added to it.

- The gradient still has the variance s^2 N, but the loss has the curvature H, from which the noise averages out. So the
  covariance is s^2 H^-1 N H^-1, as for any estimator with many incidental parameters. H is a difference of gradients.
- The noise also makes shallow minima, in which even H is too large. So the fit is repeated with fewer terms. The way
  from these values to those of the best such fit counts as one more standard error.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinsym.assess.covariance import Covariance
from kinsym.base.arrays import Floats
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.optimise.marquardt import minimise

if TYPE_CHECKING:
    from kinsym.assess.fit import Fit

_STRONG = 30.0  # times the power that a misplaced centre can lend the last term; simulations reach 4
_STEP = 0.01  # standard errors
_SOUND = 0.8  # H/N: above this in every direction, the usual errors stand
_LEAST = 0.01  # H/N: the loss is flat, or bends down, and the widening is cut off here
_CHANCE = 5.0  # deviations of chi-square. It is so many because the fit has sought out the place where noise helps most
_MOST_ITERATIONS = 20


class Weakness(NamedTuple):
    stretch: Floats  # turns a root of the usual covariance into one of the sandwich
    shift: Floats  # to the values of the fit with fewer terms
    enough: int | None  # so many terms fit as well

    def widened(self, covariance: Covariance) -> Covariance:
        return replace(covariance, root=np.column_stack([self.stretch @ covariance.root, self.shift]))


class _Simpler(NamedTuple):
    terms: int
    values: Floats
    rise: float  # of the loss, in variances
    saved: int  # degrees of freedom

    @property
    def fits_as_well(self) -> bool:
        return self.rise < self.saved + _CHANCE * math.sqrt(2 * self.saved)


def weakness_of(fit: Fit) -> Weakness | None:
    """None where the usual errors stand."""
    if not (fit.is_least_squares and fit.variance > fit.least_variance):
        return None
    with suppress(*UNSOLVABLE):
        if _last_term_power(fit) < _STRONG * _borrowed_power(fit):
            return _weakness(fit)
    return None


def _weakness(fit: Fit) -> Weakness | None:
    root = fit.directions.root
    ratios, axes = np.linalg.eigh(_curvature(fit, root))
    simpler = _with_fewer_terms(fit)
    if not (simpler.fits_as_well or (ratios < _SOUND).any()):
        return None
    along = root @ axes
    gains = 1 / np.clip(ratios, _LEAST, 1.0) - 1
    normal = fit.linearisation.normal
    stretch = np.eye(len(root)) + (along * gains) @ along.T @ normal
    shift = root @ root.T @ normal @ (simpler.values - fit.values)  # without what the data do not see at all
    return Weakness(stretch, shift, simpler.terms if simpler.fits_as_well else None)


def _borrowed_power(fit: Fit) -> float:
    """With m terms, a shift d gives the last a size S d^m, and is hidden while S d^(m+1) is below the noise."""
    objective = fit.objective
    signal_squared = max(objective.squared_norm / objective.points / fit.variance, 1.0)
    return float(signal_squared ** (1 / (objective.spectral.artefact + 1)))


def _last_term_power(fit: Fit) -> float:
    """The mean square of its spectrum, in its own errors, in the experiment that has least of it."""
    terms = fit.objective.spectral.artefact
    powers = []
    for mixture, projection in zip(fit.precise.mixtures, fit.precise.project(fit.values)[1], strict=True):
        rows = [mixture.names.index(name) for name in mixture.artefacts[terms - 1 :: terms]]
        squares = projection.spectra[rows] ** 2 / (fit.variance * projection.own_variance()[rows])
        powers += [float(np.nanmean(row)) for row in squares if not np.isnan(row).all()]
    return min(powers, default=math.inf)


def _with_fewer_terms(fit: Fit) -> _Simpler:
    """The fewest that fit as well, or else the best by Akaike's criterion."""
    whole = fit.objective
    tried = []
    for terms in range(whole.spectral.artefact):
        objective = Objective(whole.kinetics, whole.study, whole.noise, whole.spectral._replace(artefact=terms))
        minimum = minimise(objective, fit.values, most_iterations=_MOST_ITERATIONS)
        rise = (minimum.loss - fit.linearisation.loss) / fit.variance
        tried.append(_Simpler(terms, minimum.values, rise, max(fit.linearisation.eliminated - minimum.eliminated, 0)))
        if tried[-1].fits_as_well:
            return tried[-1]
    return min(tried, key=lambda each: each.rise - 2 * each.saved)


def _curvature(fit: Fit, root: Floats) -> Floats:
    """H, in coordinates in which N is the identity."""
    size = _STEP * fit.variance**0.5
    gradient = fit.linearisation.gradient
    parameters = fit.objective.parameters
    curvature = np.eye(root.shape[1])
    for k, direction in enumerate(root.T):
        for step in (size, -size):
            values = fit.values + step * direction
            if ((parameters.lower <= values) & (values <= parameters.upper)).all():
                curvature[k] = (gradient - fit.precise.linearise(values).gradient) @ root / step
                break
    return np.where(np.isfinite(curvature + curvature.T), (curvature + curvature.T) / 2, np.eye(len(curvature)))
