"""The best plan of whole readings, by exchange on a grid and then by gradients off it.

Each new run in turn is tried in every block of candidates while the others stay. Within a block, each reading in turn
is moved to the point that adds most: Fedorov's exchange, one point at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import SolveError
from kinsym.planning.criterion import Criterion, Each, added, chosen, information
from kinsym.planning.space import Plan, Space

_SCREENED = 6  # readings that stand for all, while the blocks are ranked
_FINALISTS = 3  # blocks
_RESTARTS = 4  # from random points
_MOST_PASSES = 8
_BETTER = 1e-7  # of the value. Less is the solver's error
_HARMLESS = 1e-5  # of efficiency, that a plainer number may cost
_STEP = 1e-2  # of the grid's spacing, for a central difference


class Block(NamedTuple):
    points: Floats
    raw: Each


def best_plan(criterion: Criterion, space: Space, blocks: list[Block], readings: int) -> Plan:
    plan = _on_the_grid(criterion, blocks, readings)
    return refined(criterion, space, _polished(criterion, space, plan))


def refined(criterion: Criterion, space: Space, plan: Plan) -> Plan:
    """Exchanged on a finer grid at its own conditions, polished, and rounded."""
    plan = list(plan)
    for run, points in enumerate(plan):
        block = space.around(points)
        start = np.array([np.flatnonzero((block == point).all(axis=1))[0] for point in points])
        plan[run] = block[_exchanged(criterion, criterion.matrices(plan, run), criterion.rows(block, run), start)[1]]
    return _tidied(criterion, space, _polished(criterion, space, plan))


def _on_the_grid(criterion: Criterion, blocks: list[Block], readings: int) -> Plan:
    """A run that has not been placed yet counts as spread evenly over all the candidates."""
    everything = [np.concatenate(each) for each in zip(*(block.raw for block in blocks), strict=True)]
    shares = [
        [information(each, readings / len(each)) for each in criterion.placed(everything, run)]
        for run in range(criterion.runs)
    ]
    plan: Plan = [np.empty(0)] * criterion.runs
    for _ in range(1 if criterion.runs == 1 else _MOST_PASSES // 2):
        moved = False
        for run in range(criterion.runs):
            others = _summed(criterion.old, *shares[:run], *shares[run + 1 :])
            value, points, rows = _best_run(criterion, others, blocks, run, readings)
            present = criterion.value(_summed(others, shares[run]))
            if not len(plan[run]) or value > present + _BETTER:
                plan[run] = points
                shares[run] = list(map(information, rows))
                moved = True
        if not moved:
            break
    return plan


def _summed(*parts: Each) -> Each:
    return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]


def _best_run(
    criterion: Criterion, others: Each, blocks: list[Block], run: int, readings: int
) -> tuple[float, Floats, Each]:
    placed = [criterion.placed(block.raw, run) for block in blocks]
    few = min(readings, _SCREENED)
    screened = [_greedy(criterion, others, rows, few, readings / few)[0] for rows in placed]
    random = np.random.default_rng(0)
    found: list[tuple[float, Floats, Each]] = []
    for index in np.argsort(-np.array(screened), kind="stable")[:_FINALISTS]:
        rows = placed[index]
        starts = [_greedy(criterion, others, rows, readings)[1]]
        if not found and readings <= 2 * _SCREENED:  # with more, one reading's move is too small a step to be trapped
            starts += list(random.integers(len(rows[0]), size=(_RESTARTS, readings)))
        for start in starts:
            value, points = _exchanged(criterion, others, rows, start)
            found.append((value, blocks[index].points[points], chosen(rows, points)))
    return max(found, key=lambda each: each[0])


def _greedy(criterion: Criterion, others: Each, rows: Each, count: int, weight: float = 1.0) -> tuple[float, Integers]:
    """Readings that are still to be placed count as spread evenly, or the first would go to the nuisances alone."""
    even = [information(each, weight / len(each)) for each in rows]
    points = []
    for left in reversed(range(count)):
        matrices = [matrix + left * share for matrix, share in zip(others, even, strict=True)]
        points.append(int(criterion.gains(matrices, rows, weight).argmax()))
        others = added(others, chosen(rows, points[-1:]), weight)
    return criterion.value(others), np.array(points)


def _exchanged(criterion: Criterion, others: Each, rows: Each, start: Integers) -> tuple[float, Integers]:
    points = start.copy()
    for _ in range(_MOST_PASSES):
        before = points.copy()
        for k in range(len(points)):
            gains = criterion.gains(added(others, chosen(rows, np.delete(points, k))), rows)
            if gains.max() > gains[points[k]] + _BETTER:
                points[k] = gains.argmax()
        if (points == before).all():
            break
    return criterion.value(added(others, chosen(rows, points))), points


def _polished(criterion: Criterion, space: Space, plan: Plan) -> Plan:
    """By L-BFGS-B. The value's slope in a point's place is that of the sensitivity there."""
    from scipy.optimize import minimize

    start = np.array(plan)  # runs x points x axes
    spacing = np.stack([axis.spacing(start[..., k]) for k, axis in enumerate(space.axes)], axis=-1)
    low, high = np.array([(axis.low, axis.high) for axis in space.axes]).T
    unknown = np.arange(start.size).reshape(start.shape)
    unknown[..., : space.shared] = unknown[:, :1, : space.shared]
    _, first, unknown = np.unique(unknown.ravel(), return_index=True, return_inverse=True)

    def plan_at(moves: Floats) -> Floats:
        return np.clip(start + spacing * moves[unknown].reshape(start.shape), low, high)

    def negated(moves: Floats) -> tuple[float, Floats]:
        runs = plan_at(moves)
        matrices = criterion.matrices(list(runs))
        slopes = np.zeros(start.shape)
        for run, k in np.ndindex(len(runs), len(low)):
            step = _STEP * spacing[run] * (np.arange(len(low)) == k)
            above, below = (np.clip(runs[run] + sign * step, low, high) for sign in (1, -1))
            ends = [criterion.sensitivities(matrices, criterion.rows(each, run)) for each in (above, below)]
            slopes[run, :, k] = (ends[0] - ends[1]) / (above - below)[:, k] * spacing[run, :, k]
        return -criterion.value(matrices), -np.bincount(unknown, slopes.ravel()).astype(float)

    bounds = np.column_stack([((end - start) / spacing).ravel()[first] for end in (low, high)])
    with suppress(SolveError):
        settings = {"maxfun": 60, "ftol": 1e-11, "gtol": 1e-7}
        found = minimize(negated, np.zeros(len(first)), jac=True, bounds=bounds, method="L-BFGS-B", options=settings)
        return max(plan, list(plan_at(found.x)), key=criterion.worth)
    return plan


def _tidied(criterion: Criterion, space: Space, plan: Plan) -> Plan:
    """Each number is made as plain as costs nothing: an end of its range, a repeat of its neighbour, or four digits."""
    plan = [run[np.lexsort(run.T[::-1])] for run in plan]
    for run, k in np.ndindex(len(plan), len(space.axes)):
        others = criterion.matrices(plan, run)
        for value in np.unique(plan[run][:, k]).tolist():
            least = criterion.value(added(others, criterion.rows(plan[run], run))) - _HARMLESS * criterion.size
            for plainer in _plainer(space, k, plan[run][:, k], value):
                trial = plan[run].copy()
                trial[trial[:, k] == value, k] = plainer
                with suppress(SolveError):
                    if criterion.value(added(others, criterion.rows(trial, run))) > least:
                        plan[run] = trial
                        break
    return sorted((run[np.lexsort(run.T[::-1])] for run in plan), key=lambda run: run[0].tolist())


def _plainer(space: Space, k: int, column: Floats, value: float) -> Iterator[float]:
    axis = space.axes[k]
    if value - axis.low < 1e-3 * (axis.high - axis.low):
        yield axis.low
    if (column < value).any():
        yield float(column[column < value].max())
    yield axis.rounded(value)
