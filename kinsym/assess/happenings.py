"""What is done to a fitted run, and when: doses, events, additions and flows.

An event on a condition has no formula for its time. It is found in the solution, as a jump in what it sets: a change
between neighbouring times that does not shrink as they close in.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats
from kinsym.language.formula import Concentration, Formula
from kinsym.language.formula.algebra import parts
from kinsym.language.formula.evaluation import value_of
from kinsym.language.statements import Event, Setting
from kinsym.symbolic.transforms.changing import state_of

_SCANNED = 2000  # intervals
_PARTS = 16  # that a suspect interval is cut into, so many times over:
_ROUNDS = 4
_VISIBLE = 1e-3  # of a curve's range
_MOST_JUMPS = 200
SHARP = 1e-7  # of the run's length: every time is known better than this


class Happening(NamedTuple):
    kind: str  # dose, event, addition, feed or drain
    time: float
    end: float | None  # of a flow, which is inf if it goes on
    names: list[str]  # what it adds or sets


def happenings(fit: Fit, index: int) -> list[Happening]:
    """Up to the last reading, in order of time."""
    mechanism = fit.objective.system.mechanism
    return fit.once(_in_each)[index] if mechanism.doses or mechanism.events or mechanism.vessel else []


def _in_each(fit: Fit) -> list[list[Happening]]:
    return [_in_one(fit, index) for index in range(len(fit.objective.experiments))]


def _in_one(fit: Fit, index: int) -> list[Happening]:
    run = fit.objective.experiments[index]
    if run.series or not len(run.moments):
        return []
    last = float(run.moments.max())
    found = [each for each in _timed(fit, index) if each.time <= last]
    if not fit.objective.system.mechanism.response:  # which leaves no jump
        known = np.array([each.time for each in found if each.end is None])
        first = min(0.0, float(run.moments.min()))
        jumps = _on_conditions(fit, index, first, last)
        found += [each for each in jumps if not (np.abs(known - each.time) < SHARP * (last - first)).any()]
    return sorted(found, key=lambda each: each.time)


def _timed(fit: Fit, index: int) -> Iterator[Happening]:
    mechanism = fit.objective.system.mechanism
    given = fit.objective.inputs(fit.values, index)

    def when(formula: Formula | None) -> float:
        value = None if formula is None else value_of(formula, mechanism.quantities, given)
        return math.inf if value is None else value

    for dose in mechanism.doses:
        yield Happening("dose", when(dose.time), None, [dose.species])
    for event in mechanism.events:
        if event.time is not None:
            yield _happening(event, when(event.time) + (when(event.delay) if event.delay else 0.0))
    for flow in mechanism.flows:
        if when(flow.end) > when(flow.start):
            yield Happening("drain" if flow.drains else "feed", when(flow.start), when(flow.end), list(flow.carries))


def _happening(event: Event, time: float) -> Happening:
    names = [*event.carries, *(each.name for each in event.settings)]
    kind = "addition" if event.volume else "dose" if all(map(_is_dose, event.settings)) else "event"
    return Happening(kind, time, None, names)


def _is_dose(setting: Setting) -> bool:
    return setting.is_species and Concentration(setting.name) in parts("+", setting.value)[:-1]


def _on_conditions(fit: Fit, index: int, first: float, last: float) -> Iterator[Happening]:
    system = fit.objective.system
    vessel = system.mechanism.vessel
    events = []
    for event in system.mechanism.events:
        if event.condition is not None:
            names = [each.name if each.is_species else state_of(each.name) for each in event.settings]
            names += [state_of(vessel.volume)] if vessel and event.volume else []
            events.append((event, [system.rows[name] for name in names]))
    watched = sorted({row for _, rows in events for row in rows})
    if not watched or first == last:
        return

    def solve(times: Floats) -> Floats:
        (trajectory,) = fit.objective.at_times(index, times.ravel()).trajectories(fit.values, False)
        return trajectory.values[:, watched].reshape(*times.shape, -1)

    grid = np.linspace(first, last, _SCANNED + 1)
    values = solve(grid)
    ranges = np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1.0)
    changes = np.pad(np.diff(values, axis=0) / ranges, ((1, 1), (0, 0)), "reflect")
    excess = np.abs(changes[1:-1] - np.median([changes[:-2], changes[1:-1], changes[2:]], axis=0)).max(axis=1)
    suspects = np.argsort(-excess)[: min(np.count_nonzero(excess > _VISIBLE), _MOST_JUMPS)]
    if not len(suspects):
        return
    low, high = grid[suspects], grid[suspects + 1]
    each = np.arange(len(suspects))
    for _ in range(_ROUNDS):
        times = np.linspace(low, high, _PARTS + 1).T
        changes = np.diff(solve(times), axis=1) / ranges
        sizes = np.abs(changes - np.median(changes, axis=1, keepdims=True))
        part = sizes.max(axis=2).argmax(axis=1)
        low, high = times[each, part], times[each, part + 1]
    for time, size, earlier in zip(high.tolist(), sizes[each, part], excess[suspects], strict=True):
        if size.max() > earlier / 2:
            jumped = {row for row, jump in zip(watched, size, strict=True) if jump > _VISIBLE / 2}
            event, _ = max(events, key=lambda pair: len(jumped.intersection(pair[1])))
            yield _happening(event, time)
