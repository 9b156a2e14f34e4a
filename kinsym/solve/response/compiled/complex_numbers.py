"""Complex arithmetic that raises nothing. A complex Vector holds real and imaginary parts in turn."""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled
from kinsym.native.struct import Vector


@compiled
def load(numbers: Vector, i: int) -> complex:
    return complex(numbers[2 * i], numbers[2 * i + 1])


@compiled
def store(numbers: Vector, i: int, z: complex) -> None:
    numbers[2 * i] = z.real
    numbers[2 * i + 1] = z.imag


@compiled
def modulus(z: complex) -> float:
    larger = max(abs(z.real), abs(z.imag))
    ratio = min(abs(z.real), abs(z.imag)) / larger if larger > 0.0 else 0.0
    return larger * math.sqrt(1.0 + ratio * ratio)


@compiled
def reciprocal(z: complex) -> complex:
    scale = 1.0 / (abs(z.real) + abs(z.imag))
    x = z.real * scale
    y = z.imag * scale
    scale /= x * x + y * y
    return complex(x * scale, -y * scale)


@compiled
def root(z: complex) -> complex:
    """One of the two square roots."""
    larger = math.sqrt(0.5 * (modulus(z) + abs(z.real)))
    smaller = 0.5 * z.imag / larger if larger > 0.0 else 0.0
    return complex(larger, smaller) if z.real >= 0.0 else complex(smaller, larger)


@compiled
def exp(z: complex) -> complex:
    size = math.exp(z.real)
    if z.imag == 0.0:
        return complex(size, 0.0)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@compiled
def expm1(z: complex) -> complex:
    half = math.sin(0.5 * z.imag)
    return complex(math.expm1(z.real) * math.cos(z.imag) - 2.0 * half * half, math.exp(z.real) * math.sin(z.imag))
