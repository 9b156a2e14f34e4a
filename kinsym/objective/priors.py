"""Priors that are not Gaussian, as terms of the loss.

With z = (u - centre)/width as `Prior` defines it, a prior adds -2 log of its density, less a constant:

    rho(z) - 2 power ln(x/mode) + 2 decay (x - mode),    rho = z^2, 2|z| or 2 ln(1 + z^2)

The constant keeps it from going below zero. As for a reading, the gradient is exact, steps are taken by the weight of
reweighted least squares, and errors rest on the Fisher information. Bounds cut a prior short, which changes only that
constant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.prior import CAUCHY, FLAT, LAPLACE, Prior
from kinsym.native.routine import Library
from kinsym.objective.structs import Priors, Quadratic

PRIORS = Library(__name__, "the priors", "add_priors")
_SHAPE, _CENTRE, _WIDTH, _LOGARITHMIC, _POWER, _DECAY, _MODE = range(len(Prior._fields))
_CORNER = 1e-4  # widths, over which that of |z| is rounded off, as it is for Laplace's noise


def priors_in(priors: Sequence[tuple[int, Prior]], quadratic: Quadratic) -> Priors:
    return Priors(
        quadratic=quadratic,
        count=len(priors),
        parameters=np.array([index for index, _ in priors], dtype=np.int64),
        laws=np.array([prior for _, prior in priors], dtype=float),
    )


def loss_of_priors(priors: Sequence[tuple[int, Prior]], values: Floats) -> float:
    size = len(values)
    quadratic = Quadratic(size=size, values=values.copy(), gradient=np.zeros(size), normal=np.zeros((size, size)))
    struct = priors_in(priors, quadratic)
    PRIORS.entries["add_priors"](struct.address)
    return quadratic.loss


def add_priors(priors: Priors) -> int:
    """It runs only compiled."""
    quadratic = priors.quadratic
    for k in range(priors.count):
        law = priors.laws[k]
        j = priors.parameters[k]
        x = quadratic.values[j]
        if law[_SHAPE] != FLAT:
            slope = 1.0 / (law[_WIDTH] * x if law[_LOGARITHMIC] else law[_WIDTH])  # of z
            z = ((math.log(x) if law[_LOGARITHMIC] else x) - law[_CENTRE]) / law[_WIDTH]
            rho = z * z
            weight = information = 1.0
            if law[_SHAPE] == LAPLACE:
                rho = 2.0 * math.sqrt(z * z + _CORNER * _CORNER)
                weight = 2.0 / rho
            elif law[_SHAPE] == CAUCHY:
                rho = 2.0 * math.log1p(z * z)
                weight = 2.0 / (1.0 + z * z)
                information = 0.5
            quadratic.loss += rho
            quadratic.gradient[j] -= weight * z * slope
            quadratic.normal[j, j] += (information if quadratic.expected else weight) * slope * slope
        if law[_POWER] != 0.0:
            quadratic.loss -= 2.0 * law[_POWER] * math.log(x / law[_MODE])
            quadratic.gradient[j] += law[_POWER] / x
            quadratic.normal[j, j] += max(law[_POWER], 0.0) / (x * x)
        quadratic.loss += 2.0 * law[_DECAY] * (x - law[_MODE])
        quadratic.gradient[j] -= law[_DECAY]
    return 0
