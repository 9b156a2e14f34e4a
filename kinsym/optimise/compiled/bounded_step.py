"""The step s that minimises s'(N + damping D) s - 2 g's between `lowest` and `highest`, with N = J'J and g = J'r.

It is an active-set method: solve for the free parameters, go that way as far as the first limit and pin that one; once
none is crossed, free one that pulls away from its limit. The loss falls each time, so no set of pinned ones recurs.
Each solve is a symmetric Gaussian elimination. It runs from the last parameter and skips zeros, so that each
experiment's own parameters fill in nothing. No entry outside the model's `pattern` is read or written.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled
from kinsym.native.struct import Vector
from kinsym.optimise.structs import BoundedStep

_RIDGE = 1e-13  # of the diagonal, always: parameters that the data cannot tell apart then stay where they are
_DEPENDENT = 1e-12  # of the diagonal: a smaller pivot is little but that ridge
_NO_EFFECT = 1e-290  # on the diagonal; its reciprocal would overflow
_MOST_CHANGES = 10  # for each parameter: only rounding could need more
_SWEEPING_CHANGES = 8  # on a plate, so many first ones pin all that cross a limit: singly, each well would cost a solve


@compiled
def _factorise(model: BoundedStep, damping: float) -> None:
    factors = model.factors
    pattern = model.pattern
    for j in range(model.size):
        if not model.pinned[j]:
            for place in range(pattern.first[j], pattern.diagonal[j] + 1):
                k = pattern.columns[place]
                factors[j, k] = 0.0 if model.pinned[k] else model.normal[j, k]
            factors[j, j] += _RIDGE * model.normal[j, j] + damping * model.scaling[j]
    for j in range(model.size - 1, -1, -1):
        if not model.pinned[j]:
            factors[j, j] = max(factors[j, j], _RIDGE * model.normal[j, j])
            count = 0
            for place in range(pattern.first[j], pattern.diagonal[j]):
                k = pattern.columns[place]
                if factors[j, k] != 0.0:
                    model.nonzero[count] = k
                    count += 1
                    multiple = factors[j, k] / factors[j, j]
                    for e in range(count):
                        factors[k, model.nonzero[e]] -= multiple * factors[j, model.nonzero[e]]


@compiled
def _eliminate(model: BoundedStep, right: Vector) -> float:
    """The first half of a solve, in place. Returns right' inverse(N) right."""
    pattern = model.pattern
    square = 0.0
    for j in range(model.size - 1, -1, -1):
        if not model.pinned[j]:
            multiple = right[j] / model.factors[j, j]
            square += multiple * right[j]
            for place in range(pattern.first[j], pattern.diagonal[j]):
                k = pattern.columns[place]
                right[k] -= multiple * model.factors[j, k]
    return square


@compiled
def _solve_free(model: BoundedStep, damping: float) -> None:
    """The step of the parameters that are not pinned, given that of the others."""
    step = model.step
    pattern = model.pattern
    for j in range(model.size):
        if not model.pinned[j]:
            step[j] = model.gradient[j]
            for place in range(pattern.first[j], pattern.end[j]):
                k = pattern.columns[place]
                step[j] -= model.normal[j, k] * step[k] if model.pinned[k] else 0.0
    _factorise(model, damping)
    _eliminate(model, step)
    for j in range(model.size):
        if not model.pinned[j]:
            for place in range(pattern.first[j], pattern.diagonal[j]):
                k = pattern.columns[place]
                step[j] -= model.factors[j, k] * step[k]
            step[j] /= model.factors[j, j]


@compiled
def _gradient_after_step(model: BoundedStep, j: int) -> float:
    gradient = model.gradient[j]
    for place in range(model.pattern.first[j], model.pattern.end[j]):
        k = model.pattern.columns[place]
        gradient -= model.normal[j, k] * model.step[k]
    return gradient


@compiled
def _limit(model: BoundedStep, j: int, direction: float) -> float:
    return model.highest[j] if direction > 0.0 else model.lowest[j]


@compiled
def _pin_all_beyond(model: BoundedStep) -> bool:
    """Whether the step crosses any limit. If so, it is cut back to them, and the method begins again from there."""
    crossed = False
    for j in range(model.size):
        if model.step[j] < model.lowest[j] or model.step[j] > model.highest[j]:
            model.step[j] = _limit(model, j, model.step[j])
            model.pinned[j] = 1
            crossed = True
    for j in range(model.size if crossed else 0):
        model.feasible[j] = model.step[j]
    return crossed


@compiled
def solve_within_bounds(model: BoundedStep, damping: float) -> None:
    step = model.step
    pinned = model.pinned
    for j in range(model.size):
        pinned[j] = int(_limit(model, j, model.gradient[j]) == 0.0 or not model.normal[j, j] > _NO_EFFECT)
        step[j] = model.feasible[j] = 0.0
    for change in range(_MOST_CHANGES * model.size + 2):
        _solve_free(model, damping)
        if model.pattern.sparse and change < _SWEEPING_CHANGES and _pin_all_beyond(model):
            continue
        blocking = -1
        share = 1.0
        for j in range(model.size):
            if not model.lowest[j] <= step[j] <= model.highest[j]:
                reach = (_limit(model, j, step[j]) - model.feasible[j]) / (step[j] - model.feasible[j])
                if reach <= share:
                    blocking = j
                    share = reach
        for j in range(model.size):
            if j == blocking:
                pinned[j] = 1
                step[j] = _limit(model, j, step[j])
            elif blocking >= 0 and not pinned[j]:
                step[j] = model.feasible[j] + share * (step[j] - model.feasible[j])
            model.feasible[j] = step[j]
        for j in range(model.size):
            if blocking < 0 and pinned[j] and model.normal[j, j] > _NO_EFFECT:
                gradient = _gradient_after_step(model, j) - damping * model.scaling[j] * step[j]
                if gradient != 0.0 and step[j] != _limit(model, j, gradient):
                    pinned[j] = 0
                    blocking = j
        if blocking < 0:
            break
    model.predicted = 0.0
    for j in range(model.size):
        model.predicted += step[j] * (model.gradient[j] + _gradient_after_step(model, j))


@compiled
def find_variances(model: BoundedStep, variances: Vector) -> None:
    """The diagonal of inverse(N), bounds aside. NaN for a parameter with no effect, and for all if some trade off."""
    for j in range(model.size):
        model.pinned[j] = int(not model.normal[j, j] > _NO_EFFECT)
    _factorise(model, 0.0)
    regular = True
    for j in range(model.size):
        if not model.pinned[j] and model.factors[j, j] <= _DEPENDENT * model.normal[j, j]:
            regular = False
    for j in range(model.size):
        for k in range(model.size):
            model.step[k] = 1.0 if k == j else 0.0
        variances[j] = _eliminate(model, model.step) if regular and not model.pinned[j] else math.nan
