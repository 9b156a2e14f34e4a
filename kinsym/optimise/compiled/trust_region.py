"""Marquardt's step: the bounded step with the least damping that keeps s'Ds within the trust region's radius squared.

Moré, "The Levenberg-Marquardt algorithm: implementation and theory" (1978), with restraints for kinetics. Rate
constants move by factors, at most a decade at a time: a longer step tends to land where a reaction is over at once, the
system is stiff and the data say nothing. For a value v that moves so, s stands for v log(new/v). A constant that keeps
heading for zero is freed of this, and may go straight to its bound.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled
from kinsym.objective.structs import FREE, MODELLED_OFFSET, POSITIVE
from kinsym.optimise.compiled.bounded_step import solve_within_bounds
from kinsym.optimise.structs import Descent

RETREATS_TO_FREE = 3.0

_DECADE = math.log(10.0)
# A SIGNED parameter also stays within a decade, so it grows or shrinks by at most these shares of itself.
_MOST_GROWTH = 9.0
_MOST_SHRINKING = 0.9
_FADING = 0.5  # of the largest diagonal so far, at each iteration
# Marquardt's scaling alone lets a constant with little effect run away. So a factor of e costs at least the loss, and
# this share of what it costs the other constants; and a SIGNED parameter's own size costs this share of the loss.
_SHARE_OF_OTHERS = 0.1
_SHARE_OF_LOSS = 0.01
# The search for the damping: where it begins, how much of the region a step must fill, and when to stop narrowing.
_FIRST_DAMPING = 1e-2
_FULL_ENOUGH = 0.8
_NARROW = 1.1
_LONGEST_LEAP = 1e8
_MOST_DAMPINGS = 60


@compiled
def misfit(descent: Descent) -> float:
    """The loss as a yardstick. Its offset is no part of that, but fitted deviations always leave about 1 a reading."""
    return max(descent.loss - descent.offset, descent.loss / (1.0 + MODELLED_OFFSET))


@compiled
def _by_factors(descent: Descent, j: int) -> bool:
    return descent.kinds[j] == POSITIVE and descent.sizes[j] > 0.0 and descent.logarithms[j] == 0.0


@compiled
def _is_constant(descent: Descent, j: int) -> bool:
    """One that is written as its logarithm takes the same steps as the constant itself would."""
    return descent.logarithms[j] > 0.0 or _by_factors(descent, j)


@compiled
def prepare_step(descent: Descent) -> None:
    """The limits and the scaling D at the current point."""
    model = descent.model
    effects = 0.0
    constants = 0
    for j in range(model.size):
        value = descent.values[j]
        restrained = descent.kinds[j] != FREE and descent.retreats[j] < RETREATS_TO_FREE
        descent.sizes[j] = abs(value) if restrained else 0.0
        if descent.logarithms[j] > 0.0:
            descent.sizes[j] = descent.logarithms[j]
        model.lowest[j] = descent.lower[j] - value
        model.highest[j] = descent.upper[j] - value
        if _by_factors(descent, j):
            model.lowest[j] = value * math.log(descent.lower[j] / value)
            model.highest[j] = value * math.log(descent.upper[j] / value)
        if _is_constant(descent, j):
            effects += model.normal[j, j] * descent.sizes[j] ** 2
            constants += 1
        descent.largest[j] = max(_FADING * descent.largest[j], model.normal[j, j])
    cost_of_factor = max(misfit(descent), _SHARE_OF_OTHERS * effects / max(constants, 1))
    for j in range(model.size):
        model.scaling[j] = model.normal[j, j] if _is_constant(descent, j) else descent.largest[j]
        if descent.sizes[j] > 0.0:
            cost = cost_of_factor if _is_constant(descent, j) else _SHARE_OF_LOSS * misfit(descent)
            model.scaling[j] = max(model.scaling[j], cost / descent.sizes[j] ** 2)


@compiled
def _try_damping(descent: Descent, damping: float, radius: float) -> float:
    """Find the step at this damping. Returns its size, where 1 is the most allowed."""
    model = descent.model
    solve_within_bounds(model, damping)
    worst = 0.0
    square = 0.0
    for j in range(model.size):
        step = model.step[j]
        square += model.scaling[j] * step * step
        if descent.sizes[j] > 0.0:
            growing = step * descent.values[j] > 0.0
            most = _DECADE if _is_constant(descent, j) else _MOST_GROWTH if growing else _MOST_SHRINKING
            worst = max(worst, abs(step) / (most * descent.sizes[j]))
    descent.length = math.sqrt(square)
    return max(descent.length / radius, worst)


@compiled
def find_step(descent: Descent, radius: float) -> None:
    """Bracket the damping, and bisect its logarithm."""
    if _try_damping(descent, 0.0, radius) <= 1.0:
        return
    low, high = 0.0, math.inf
    damping = _FIRST_DAMPING
    for _ in range(_MOST_DAMPINGS):
        size = _try_damping(descent, damping, radius)
        if _FULL_ENOUGH <= size <= 1.0:
            return
        low, high = (low, damping) if size <= 1.0 else (damping, high)
        if high < _NARROW * low:
            break
        if low > 0.0 and high < math.inf:
            damping = math.sqrt(low) * math.sqrt(high)
        else:
            leap = min(max(size * size, 1 / _LONGEST_LEAP), _LONGEST_LEAP)
            damping = damping * leap * (0.5 if size <= 1.0 else 2.0)
    _try_damping(descent, high if high < math.inf else damping, radius)


@compiled
def write_trial(descent: Descent) -> None:
    model = descent.model
    for j in range(model.size):
        value = descent.values[j]
        step = model.step[j]
        if step == model.lowest[j]:
            moved = descent.lower[j]
        elif step == model.highest[j]:
            moved = descent.upper[j]
        else:
            moved = value * math.exp(step / value) if _by_factors(descent, j) else value + step
        descent.trial.values[j] = min(max(moved, descent.lower[j]), descent.upper[j])
