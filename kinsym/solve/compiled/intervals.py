"""Interval arithmetic on a tape: bounds on every register while time runs over a stretch, and all else stands still.

Rounding is not directed outwards, for the bounds only choose the length of a step.

Moore, Kearfott and Cloud, Introduction to Interval Analysis, chapters 2 and 5.
"""

from __future__ import annotations

import math

from kinsym.codegen.tape import CALL, GATE, MINUS, NEGATIVE, OVER, PLUS, TIMES, WORDS
from kinsym.native.dialect import call, compiled, from_index
from kinsym.solve.structs import Foresight, Solver

_QUARTER_TURN = math.pi / 2
_TURNING_POINTS = 5  # multiples of it: a whole turn's


@compiled
def _include(bounds: Foresight, at: int, value: float) -> None:
    """What is no number, such as 0 times infinity or a root of the part below zero, is left out."""
    if value < bounds.low[at]:
        bounds.low[at] = value
    if value > bounds.high[at]:
        bounds.high[at] = value


@compiled
def _include_products(bounds: Foresight, at: int, a: int, low: float, high: float) -> None:
    for corner in range(4):
        first = bounds.low[a] if corner < 2 else bounds.high[a]
        second = low if corner % 2 else high
        _include(bounds, at, first * second if first != 0.0 and second != 0.0 else 0.0)


@compiled
def _include_calls(solver: Solver, at: int, routine: int, a: int, b: float, c: float) -> None:
    """Our functions are monotonic in their other operands, and turn only where the first is a multiple of pi/2."""
    bounds = solver.vigilance.foresight
    low = bounds.low[a]
    high = bounds.high[a]
    quarters = max(low, min(high, 0.0) - 4.0 * _QUARTER_TURN) // _QUARTER_TURN
    for k in range(_TURNING_POINTS + 2):
        x = low if k == 0 else high if k > _TURNING_POINTS else (quarters + k) * _QUARTER_TURN
        if low <= x <= high:
            call(routine, x, b, c, from_index(bounds.low, at + 1), solver.scratch)
            _include(bounds, at, bounds.low[at + 1])


@compiled
def _operate(solver: Solver, at: int, code: int, a: int, b: int, c: int) -> None:
    bounds = solver.vigilance.foresight
    low = bounds.low
    high = bounds.high
    low[at] = math.inf
    high[at] = -math.inf
    if code == PLUS:
        low[at] = low[a] + low[b]
        high[at] = high[a] + high[b]
    elif code == MINUS:
        low[at] = low[a] - high[b]
        high[at] = high[a] - low[b]
    elif code == NEGATIVE:
        low[at] = -high[a]
        high[at] = -low[a]
    elif code == TIMES:
        _include_products(bounds, at, a, low[b], high[b])
        if a == b:
            low[at] = max(low[at], 0.0)
    elif code == OVER and (low[b] >= 0.0 or high[b] < 0.0):
        _include_products(bounds, at, a, 1.0 / high[b], 1.0 / (low[b] + 0.0))  # the sum makes -0 into 0
    elif code == GATE:
        _include(bounds, at, low[b] if high[a] > 0.0 else 0.0)
        _include(bounds, at, high[b] if high[a] > 0.0 else 0.0)
        _include(bounds, at, low[b] if low[a] > 0.0 else 0.0)
    elif code >= CALL:
        for end in range(1 + (low[b] < high[b])):
            _include_calls(solver, at, code, a, high[b] if end else low[b], low[c])
    if not low[at] <= high[at]:
        low[at] = -math.inf
        high[at] = math.inf


@compiled
def enclose(solver: Solver, end: float) -> None:
    """Bound the guards' registers, from the time in `point` to the end."""
    bounds = solver.vigilance.foresight
    tape = solver.vigilance.guards.tape
    words = tape.operations.words
    for at in range(tape.first_result):
        argument = tape.loads.words[at] if at < tape.loads.size else -1
        bounds.low[at] = solver.point[argument] if argument >= 0 else tape.registers[at]
        bounds.high[at] = end if argument == 0 else bounds.low[at]
    for k in range(tape.operations.size // WORDS):
        e = k * WORDS
        _operate(solver, tape.first_result + k, words[e], words[e + 1], words[e + 2], words[e + 3])
