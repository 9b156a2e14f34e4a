"""The limit of a formula that comes to 0/0 or 1/0, found numerically.

Where the cause is a concentration or a time of zero, the kernel is evaluated with the zeros moved to x, 2 x and 4 x,
for the least x that neither overflows nor cancels. If the differences shrink towards zero, and it does not matter which
zero is moved further, the line through the first two gives the limit.

Where a coefficient is infinite, as 1/(k2 - k1) is, the limit is taken in the same way over two whole runs, with that
coefficient's inputs moved. What has no limit stays without a value.
"""

from __future__ import annotations

import math

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import call, compiled, flat, from_index
from kinsym.native.struct import LANES, Vector
from kinsym.solve.structs import DONE, Kernel, Run

_LEAST_MOVE = 1e-140  # its square does not underflow
_LARGEST_MOVE = 1e-2
_FINE_FROM = 1e-31  # below this, no cancelling formula has any digits, and the moves may leap
_LEAP = 1e10
_PRECISE = 1e-8  # of a value: the rounding that it may have. Its extrapolation is then about as good
_SHRINKING = 0.97  # of the next difference: a logarithm's are all equal
_ANY_DIRECTION = 10.0  # times the change along one direction: another may differ by that
_UNEVEN = 0.37  # spreads the moves, so that no two cancel
_RELATIVE_MOVE = 3e-5  # of an input: its square and the rounding over its square are both near _PRECISE
_AGREEING = 1e-2  # of the largest value: at a pole, the two runs differ by half


@compiled
def _evaluate_near(kernel: Kernel, arguments: Vector, scratch: Vector, row: int, move: float, uneven: float) -> None:
    """The last row of `near` holds the arguments as they were."""
    given = kernel.near[5]
    for a in range(kernel.arguments):
        arguments[a] = given[a] if given[a] != 0.0 else move * (1.0 + uneven * a)
    if kernel.bounded and given[0] != 0.0:  # a signal's time may be at the centre of a formula such as sin(x)/x
        arguments[0] += move
    out = kernel.near[row]
    call(kernel.routine, arguments, out, from_index(out, 2 * kernel.partials.rows), scratch, kernel.tape)


@compiled
def _is_usable(kernel: Kernel) -> bool:
    """Whether the first row of `near` has all that the kernel lacks."""
    partials = kernel.partials
    near = kernel.near[0]
    for row in range(partials.rows):
        if kernel.values[row] != kernel.values[row]:
            cancels = kernel.bounded and EPSILON * near[partials.rows + row] > _PRECISE * abs(near[row])
            if cancels or not math.isfinite(near[row]):
                return False
    for e in range(partials.starts[partials.rows]):
        if not math.isfinite(partials.weights[e]) and not math.isfinite(near[2 * partials.rows + e]):
            return False
    return True


@compiled
def _limit(kernel: Kernel, place: int) -> float:
    first, second, third = kernel.near[0, place], kernel.near[1, place], kernel.near[2, place]
    slack = _ANY_DIRECTION * _PRECISE * abs(first)
    converges = abs(second - first) <= _SHRINKING * abs(third - second) + slack
    unique = abs(kernel.near[3, place] - first) <= _ANY_DIRECTION * abs(third - first) + slack
    return 2.0 * first - second if converges and unique else math.nan


def mend(kernel: Kernel, arguments: Vector, scratch: Vector) -> int:
    partials = kernel.partials
    for a in range(kernel.arguments):
        kernel.near[5, a] = arguments[a]
    move = _LEAST_MOVE
    while move < _LARGEST_MOVE:
        _evaluate_near(kernel, arguments, scratch, 0, move, _UNEVEN)
        if _is_usable(kernel):
            break
        move *= _LEAP if move < _FINE_FROM else 10.0
    _evaluate_near(kernel, arguments, scratch, 1, 2.0 * move, _UNEVEN)
    _evaluate_near(kernel, arguments, scratch, 2, 4.0 * move, _UNEVEN)
    _evaluate_near(kernel, arguments, scratch, 3, move, 0.0)
    for a in range(kernel.arguments):
        arguments[a] = kernel.near[5, a]
    for row in range(partials.rows):
        if kernel.values[row] != kernel.values[row] and kernel.timed and move < _LARGEST_MOVE:
            kernel.values[row] = _limit(kernel, row)
        for e in range(partials.starts[row], partials.starts[row + 1]):
            if not math.isfinite(partials.weights[e]) and kernel.values[row] == kernel.values[row]:
                limit = _limit(kernel, 2 * partials.rows + e)
                # Otherwise the formula has levelled off beyond an overflow, or rises as a root does.
                partials.weights[e] = limit if math.isfinite(limit) and math.isfinite(kernel.values[row]) else 0.0
    return DONE


@compiled
def _extrapolate(out: Vector, nearer: Vector, plain: Vector, count: int, rows: int, lanes: int) -> None:
    """`out` is the further run. Each quantity keeps its `plain` values where it has them, or has no limit."""
    for row in range(rows):
        largest = gap = 0.0
        for k in range(count):
            at = (k * rows + row) * lanes
            largest = max(largest, abs(nearer[at]))
            gap = max(gap, abs(nearer[at] - out[at]))
        for k in range(count):
            at = (k * rows + row) * lanes
            wanted = plain[at] != plain[at] and gap <= _AGREEING * largest
            for e in range(at, at + lanes):
                out[e] = 2.0 * nearer[e] - out[e] if wanted else plain[e]


@compiled
def _keep(run: Run, row: int, outputs: int, derived: int) -> None:
    for e in range(outputs):
        run.spare[row, e] = flat(run.out)[e]
    for e in range(derived):
        run.spare[row, outputs + e] = flat(run.derived)[e]


def surround(run: Run, status: int) -> int:
    """After a run that ended with `status`, and left something without a value."""
    solver = run.solver
    kernel = solver.constants
    lanes = solver.width * LANES
    rows = solver.species + solver.signals.partials.rows
    outputs = run.count * rows * lanes
    derived = solver.derived_count * lanes
    _keep(run, 0, outputs, derived)
    for e in range(outputs if status != DONE else 0):
        run.spare[0, e] = math.nan
    given = kernel.near[4]
    moves = from_index(given, kernel.arguments)
    for a in range(kernel.arguments):
        given[a] = run.inputs[a]
        moves[a] = 0.0
    for row in range(kernel.partials.rows):
        for e in range(kernel.partials.starts[row], kernel.partials.starts[row + 1]):
            a = kernel.partials.columns[e]
            if not math.isfinite(kernel.values[row]) and (a >= solver.literals or given[a] == 0.0):
                moves[a] = _RELATIVE_MOVE * (given[a] if given[a] != 0.0 else 1.0) * (1.0 + (_UNEVEN * a) % 1.0)
    for times in range(1, 3):
        for a in range(kernel.arguments):
            run.inputs[a] = given[a] + times * moves[a]
        moved = call(solver.attempt, run)
        for a in range(kernel.arguments):
            run.inputs[a] = given[a]
        if moved != DONE:
            return moved
        if times == 1:
            _keep(run, 1, outputs, derived)
    _extrapolate(flat(run.out), run.spare[1], run.spare[0], run.count, rows, lanes)
    nearer, plain = from_index(run.spare[1], outputs), from_index(run.spare[0], outputs)
    _extrapolate(flat(run.derived), nearer, plain, 1, solver.derived_count, lanes)
    return DONE
