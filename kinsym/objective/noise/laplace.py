"""Readings with the density exp(-|y - f|/s)/(2 s), so that s is their mean absolute deviation.

The fit is of least absolute residuals, by reweighted least squares. The corner of |z| is rounded off for that.
`LogLaplace` says the same of the logarithms of y and f.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.native.routine import Library
from kinsym.objective.noise.likelihood import Likelihood, Piece, Sample
from kinsym.objective.noise.lognormal import Lognormal
from kinsym.objective.structs import Readings

_CORNER = 1e-4  # deviations. A sharper one would hold on to a reading that the fit should let go of


class Laplace(Likelihood):
    name = "laplace"
    gaussian = False
    _library = Library(__name__, "Laplace's likelihood", "weigh_laplace")

    def allowance(self, sample: Sample) -> tuple[float, float]:
        """A median of n readings has about 1 + 1.6/sqrt(n) times its asymptotic variance."""
        count = sum(np.count_nonzero(piece.freedom) for piece in sample.pieces)
        return 1 + 1.6 * math.sqrt(max(1 - sample.freedom / max(count, 1), 0.0)), math.inf

    def draw(self, random: np.random.Generator, times: Floats, fitted: Floats, sigma: Floats) -> Floats:
        return fitted + sigma * random.laplace(size=fitted.shape)

    def normalisation(self, piece: Piece) -> Floats:
        return 2 * np.log(2 * self.deviations(piece)) * (1 if piece.censored is None else piece.censored == 0)

    def readings(self, times: Floats, curves: Integers, **given: Floats) -> Readings:
        readings = super().readings(times, curves, **given)
        readings.scale_information = 1.0
        return readings


class LogLaplace(Lognormal, Laplace):
    name = "loglaplace"

    def draw(self, random: np.random.Generator, times: Floats, fitted: Floats, sigma: Floats) -> Floats:
        shares = sigma / np.where(fitted > 0, fitted, np.inf)
        return np.maximum(fitted, 0.0) * np.exp(shares * random.laplace(size=fitted.shape))


def weigh_laplace(readings: Readings) -> int:
    for i in range(readings.count):
        deviation = readings.deviations[i]
        z = (readings.observed[i] - readings.predicted[i]) / deviation
        if readings.logarithmic:
            z = math.log(readings.observed[i] / readings.predicted[i]) / deviation
            deviation *= readings.predicted[i]
        side = readings.censored[i]
        size = math.sqrt(z * z + _CORNER * _CORNER)
        score = z / size
        weight = 1.0 / size
        information = 1.0
        readings.losses[i] = 2.0 * size
        if side * z > 0.0:  # the prediction is on the wrong side of the limit
            score = side
            weight = 1.0 / max(size, 1.0)
            readings.losses[i] = 2.0 * (side * z + math.log(2.0))
        elif side != 0.0:
            tail = 0.5 * math.exp(side * z)
            odds = tail / (1.0 - tail)
            score = side * odds
            weight = odds * (1.0 + odds)
            information = odds
            readings.losses[i] = -2.0 * math.log1p(-tail)
        readings.scores[i] = score / deviation
        readings.weights[i] = weight / deviation**2
        readings.information[i] = information / deviation**2
        readings.squares[i] = score * z + abs(side)
    return 0
