"""Arithmetic on Vectors of any length, a pack at a time, in `kinsym.native.dialect`."""

from __future__ import annotations

from kinsym.native.dialect import compiled, filled, from_index, packs, total
from kinsym.native.struct import LANES, Vector


@compiled
def dot(first: Vector, second: Vector, length: int) -> float:
    whole = length // LANES
    half = whole // 2
    sums = others = filled(0.0)  # two, so that each waits less for its own last term
    for e in range(half):
        sums += packs(first)[2 * e] * packs(second)[2 * e]
        others += packs(first)[2 * e + 1] * packs(second)[2 * e + 1]
    if whole > 2 * half:
        sums += packs(first)[whole - 1] * packs(second)[whole - 1]
    found = total(sums + others)
    for i in range(whole * LANES, length):
        found += first[i] * second[i]
    return found


@compiled
def add_scaled(factor: float, source: Vector, target: Vector, length: int) -> None:
    whole = length // LANES
    for e in range(whole):
        packs(target)[e] += factor * packs(source)[e]
    for i in range(whole * LANES, length):
        target[i] += factor * source[i]


@compiled
def set_scaled(factor: float, source: Vector, target: Vector, length: int) -> None:
    whole = length // LANES
    for e in range(whole):
        packs(target)[e] = factor * packs(source)[e]
    for i in range(whole * LANES, length):
        target[i] = factor * source[i]


@compiled
def set_product(first: Vector, second: Vector, target: Vector, length: int) -> None:
    whole = length // LANES
    for e in range(whole):
        packs(target)[e] = packs(first)[e] * packs(second)[e]
    for i in range(whole * LANES, length):
        target[i] = first[i] * second[i]


@compiled
def set_zero(target: Vector, length: int) -> None:
    for i in range(length):
        target[i] = 0.0


@compiled
def set_combination(factors: Vector, count: int, sources: Vector, stride: int, target: Vector, length: int) -> None:
    """Of `count` vectors that lie `stride` apart. Four at once spare most of the stores."""
    whole = length // LANES
    set_zero(target, length)
    for group in range(count // 4):
        j = 4 * group
        a, b, c, d = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        first = from_index(sources, j * stride)
        second = from_index(first, stride)
        third = from_index(second, stride)
        fourth = from_index(third, stride)
        for e in range(whole):
            packs(target)[e] += a * packs(first)[e] + b * packs(second)[e] + c * packs(third)[e] + d * packs(fourth)[e]
        for i in range(whole * LANES, length):
            target[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
    for j in range(count - count % 4, count):
        add_scaled(factors[j], from_index(sources, j * stride), target, length)
