"""What is believed of one parameter before the fit."""

from __future__ import annotations

from typing import NamedTuple

FLAT, NORMAL, LAPLACE, CAUCHY = range(4)


class Prior(NamedTuple):
    """The density is shape((u - centre)/width) x^power exp(-decay x), where u is x or, if `logarithmic`, ln x."""

    shape: int = FLAT
    centre: float = 0.0
    width: float = 1.0
    logarithmic: bool = False
    power: float = 0.0
    decay: float = 0.0
    mode: float = 1.0  # the most likely x within its bounds, wherever there is a power or a decay

    @property
    def is_gaussian(self) -> bool:
        """In x itself, so that it counts as one more reading."""
        return self.shape == NORMAL and not (self.logarithmic or self.power or self.decay)
