"""How far a plan can be from the best, by the equivalence theorem of Kiefer and Wolfowitz.

Let readings be split into any fractions. With S the criterion's size and V its value, exp(V/S) is concave in M and of
degree one, so it lies below its tangent at any plan. If that plan's points have the sensitivities d, then no plan of n
readings a run is worth more than

    V + S log(1 + (sum over the runs of n max d - sum over its points of d)/S)

That is V itself if d is nowhere greater than at the plan's own points, which is the theorem. A plan of whole readings
is seldom the best of the split ones, so the ceiling is lowered by taking the tangent at better and better split plans.
The *efficiency* is exp((V - ceiling)/S). The maximum is taken on the grids that are given.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.planning.criterion import Criterion, Each, added, chosen
from kinsym.planning.exchange import Block
from kinsym.planning.space import Plan, Space

_MOST_ROUNDS = 40
_REWEIGHINGS = 15  # a round
_TIGHT = 5e-4  # of efficiency


def candidates_for(criterion: Criterion, space: Space, plan: Plan, blocks: list[Block]) -> list[Each]:
    """For each run, the rows of its own points, of the finer block around it, and of these blocks."""
    found = []
    for run, points in enumerate(plan):
        raws = [criterion.raw_rows(points), criterion.raw_rows(space.around(points)), *(each.raw for each in blocks)]
        found.append(criterion.placed([np.concatenate(each) for each in zip(*raws, strict=True)], run))
    return found


def ceiling(criterion: Criterion, candidates: list[Each], readings: int) -> tuple[float, Each]:
    """With the information of the split plan that gave it. Each run's first candidates are its present points."""
    supports = [list(range(readings)) for _ in candidates]
    weights = [np.ones(readings) for _ in candidates]
    lowest = math.inf, criterion.old
    for _ in range(_MOST_ROUNDS):
        matrices = _matrices(criterion, list(map(chosen, candidates, supports)), weights)
        value = criterion.value(matrices)
        excess = 0.0
        for run, rows in enumerate(candidates):
            sensitivities = criterion.sensitivities(matrices, rows)
            excess += readings * sensitivities.max() - weights[run] @ sensitivities[supports[run]]
            supports[run].append(int(sensitivities.argmax()))
            weights[run] = np.append(weights[run], readings / (4 * len(supports[run])))
        here = value + criterion.size * math.log1p(max(excess, 0.0) / criterion.size)
        lowest = min(lowest, (here, matrices), key=lambda each: each[0])
        if lowest[0] - value < _TIGHT * criterion.size:
            break
        weights = _reweighed(criterion, list(map(chosen, candidates, supports)), weights, readings)
    return lowest


def efficiency(value: float, most: float, size: float) -> float:
    return math.exp(min(value - most, 0.0) / size)


def _matrices(criterion: Criterion, supports: list[Each], weights: list[Floats]) -> Each:
    matrices = criterion.old
    for rows, each in zip(supports, weights, strict=True):
        matrices = added(matrices, rows, each)
    return matrices


def _reweighed(criterion: Criterion, supports: list[Each], weights: list[Floats], readings: int) -> list[Floats]:
    """The multiplicative algorithm, with the power of one half that is safe for c-optimality."""
    for _ in range(_REWEIGHINGS):
        matrices = _matrices(criterion, supports, weights)
        pulls = [np.sqrt(criterion.sensitivities(matrices, rows)) + 1e-150 for rows in supports]
        weights = [readings * each * pull / (each @ pull) for each, pull in zip(weights, pulls, strict=True)]
    return weights
