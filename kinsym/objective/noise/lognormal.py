"""Readings whose natural logarithms are Gaussian about that of the predicted value, which is thus their median."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import DataError
from kinsym.objective.noise.likelihood import Likelihood, Piece
from kinsym.objective.structs import Readings


class Lognormal(Likelihood):
    name = "lognormal"
    gaussian = False

    def check(self, name: str, readings: Floats) -> None:
        if (readings <= 0).any():
            raise DataError(
                f"{name} has {self.name} noise, so its readings must be above zero, and one is "
                f"{np.nanmin(readings):g}. Leave that cell blank, or write it as below the detection limit, "
                "as in '<0.01'."
            )

    def sigma(self, piece: Piece) -> Floats:
        return self.deviations(piece) * np.where(piece.fitted > 0, piece.fitted, piece.observed)

    def standardised(self, piece: Piece) -> Floats:
        return np.log(piece.observed / piece.fitted) / self.deviations(piece)

    def draw(self, random: np.random.Generator, times: Floats, fitted: Floats, sigma: Floats) -> Floats:
        shares = sigma / np.where(fitted > 0, fitted, np.inf)
        return np.maximum(fitted, 0.0) * np.exp(shares * random.standard_normal(fitted.shape))

    def normalisation(self, piece: Piece) -> Floats:
        return super().normalisation(piece._replace(stated=piece.stated * piece.observed))

    def readings(self, times: Floats, curves: Integers, **given: Floats) -> Readings:
        readings = super().readings(times, curves, **given)
        readings.logarithmic = 1
        return readings
