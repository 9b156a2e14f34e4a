"""Mills's ratio R(a) = sqrt(pi/2) erfcx(a/sqrt 2), and S(a) = 1 - a R = -dR/da, for Re a >= 0.

Far from zero both come from Laplace's continued fraction, in which S does not cancel. Nearer, a complex R comes from
Weideman's rational series for the Faddeeva function (SIAM J. Numer. Anal. 31, 1497, 1994).
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.native.dialect import compiled
from kinsym.native.struct import Vector
from kinsym.solve.response.compiled.complex_numbers import modulus, reciprocal, store

_FAR = 8.0
_FAR_IN_THE_PLANE = 10.0  # near the imaginary axis the fraction misses a term of exp(-|a|^2/2)
_TERMS = 42
_SCALE = math.sqrt(_TERMS / math.sqrt(2.0))


def _weideman_coefficients() -> tuple[float, ...]:
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angles / 2)
    samples = np.exp(-t * t) * (_SCALE**2 + t * t)
    return tuple(math.fsum(samples * np.cos(n * angles)) / (4 * _TERMS) for n in range(_TERMS, 0, -1))


_COEFFICIENTS = _weideman_coefficients()


@compiled
def _depth(size: float) -> int:
    """At which the continued fraction has reached rounding."""
    return 4 + int(110.0 / size)


@compiled
def real_mills(a: float, out: Vector) -> None:
    if a < _FAR:
        out[0] = math.sqrt(0.5 * math.pi) * math.erfc(a * math.sqrt(0.5)) * math.exp(0.5 * a * a)
        out[1] = 1.0 - a * out[0]
        return
    tail = 0.0
    for n in range(_depth(a), 0, -1):
        tail = n / (a + tail)
    out[0] = 1.0 / (a + tail)
    out[1] = tail * out[0]


@compiled
def complex_mills(a: complex, out: Vector) -> None:
    if modulus(a) < _FAR_IN_THE_PLANE:
        y = a * math.sqrt(0.5)
        inverse = reciprocal(_SCALE + y)
        argument = (_SCALE - y) * inverse
        series = complex(0.0)
        for coefficient in _COEFFICIENTS:
            series = series * argument + coefficient
        ratio = (math.sqrt(2.0 * math.pi) * series * inverse + math.sqrt(0.5)) * inverse
        store(out, 0, ratio)
        store(out, 1, 1.0 - a * ratio)
        return
    tail = complex(0.0)
    for n in range(2 * _depth(modulus(a)), 0, -1):
        tail = n * reciprocal(a + tail)
    ratio = reciprocal(a + tail)
    store(out, 0, ratio)
    store(out, 1, tail * ratio)
