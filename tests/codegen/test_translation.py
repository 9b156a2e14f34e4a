"""What the dialect defines for itself means what it does in Python."""

from __future__ import annotations

import ctypes
import itertools
import math

import numpy as np

from kinsym.native.build import build
from kinsym.native.loader import load
from kinsym.native.struct import Vector


def sampler(x: Vector, out: Vector) -> int:
    start, stop, step = int(x[0]), int(x[1]), int(x[2])
    last = -99
    for i in range(start, stop, step):
        out[0] += i
        last = i
    for i in range(start, stop):
        for _ in range(i):
            out[1] += 1.0
    out[2] = last
    out[3] = min(x[3], start, 0.5)
    out[4] = max(0.5, x[3])
    out[5] = float(bool(x[3])) + int(not start)
    out[6] = x[2] ** start
    return 0


def test_ranges_extremes_conversions_and_powers():
    routine = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(
        load(build({"sampler": sampler}))["sampler"]
    )
    for given in itertools.product((-3.7, 0, 4.2), (-3, 0, 5), (-2, 1, 2), (math.nan, -1.5, 0, 2)):
        x = np.array(given, dtype=float)
        found, expected = np.zeros((2, 7))
        routine(x.ctypes.data, found.ctypes.data)
        sampler(x, expected)
        np.testing.assert_array_equal(found, expected)
