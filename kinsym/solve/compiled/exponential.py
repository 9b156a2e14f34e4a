"""First-order networks without stepping: c(t) = exp(K t) c(0), derivatives included.

A short time h has a Taylor series, and squaring gives exp(K h 2^n). Any t is a remainder below h plus those of these
powers that its binary digits name. Squaring doubles any error in the total of a column, which would swamp a slow step
beside a fast equilibrium; so the total, known to be 1, is restored each time. Equal and complex eigenvalues are no
special case.

This is scaling and squaring: Moler and Van Loan, Nineteen dubious ways to compute the exponential of a matrix, SIAM
Review 20, 801 (1978). `structs.Exponential` says how K is stored, and why it has two more rows than there are species.
"""

from __future__ import annotations

from kinsym.native.dialect import Packs, compiled, filled, from_index, packs, with_first
from kinsym.native.struct import LANES, Vector
from kinsym.solve.compiled.blocks import add_multiple, clear, copy, evaluate, set_state
from kinsym.solve.structs import DIVERGED, DONE, TAYLOR_TERMS, Run, Solver

_SHORT = 0.25  # the largest norm of K h, at which TAYLOR_TERMS terms reach rounding
_HUGE = 1e300  # past it, halving the time or doubling the power might never end


@compiled
def _add_product(count: float, a: Vector, b: Vector, out: Vector, width: int) -> None:
    """out += count a b, for rows of blocks."""
    by_a = count * b[0]
    by_b = count * a[0]
    packs(out)[0] += by_b * packs(b)[0] + by_a * with_first(packs(a)[0], 0.0)
    for lane in range(1, width):
        packs(out)[lane] += by_b * packs(b)[lane] + by_a * packs(a)[lane]


@compiled
def _expand(solver: Solver, h: float) -> None:
    """series[k] = (K h)^k series[0] / k!"""
    matrix = solver.exponential
    width = solver.width
    row = solver.width * LANES
    clear(packs(matrix.series[1]), (TAYLOR_TERMS - 1) * (solver.species + 2) * width)
    for k in range(1, TAYLOR_TERMS):
        share = h / k
        for e in range(matrix.entries):
            source = from_index(matrix.series[k - 1], matrix.source[e] * row)
            to = from_index(matrix.series[k], matrix.to[e] * row)
            _add_product(matrix.count[e] * share, solver.flows[matrix.constant[e]], source, to, width)


@compiled
def _sum_series(solver: Solver, x: float, count: int, out: Packs) -> None:
    for e in range(count):
        accumulated = filled(0.0)
        for k in range(TAYLOR_TERMS - 1, -1, -1):
            accumulated = accumulated * x + packs(solver.exponential.series[k])[e]
        out[e] = accumulated


@compiled
def _apply(solver: Solver, block: Vector, columns: int, rows: int, out: Vector) -> None:
    """out += propagator[:rows, :columns] block."""
    width = solver.width
    row = solver.width * LANES
    for j in range(columns):
        column = solver.exponential.propagator[j]
        factor = from_index(block, j * row)
        if solver.values_only:
            add_multiple(factor[0], packs(column), packs(out), rows * width)
        else:
            for i in range(rows):
                _add_product(1.0, from_index(column, i * row), factor, from_index(out, i * row), width)


@compiled
def _square(solver: Solver) -> None:
    matrix = solver.exponential
    size = solver.species + 2
    width = solver.width
    row = solver.width * LANES
    clear(packs(matrix.squared), size * size * width)
    for j in range(size):
        column = matrix.squared[j]
        accumulated = 0.0
        _apply(solver, matrix.propagator[j], size, size, column)
        for i in range(size):
            accumulated += abs(column[i * row]) if i != solver.species else 0.0
        for lane in range(0 if solver.values_only else row - 1, -1, -1):  # the values go last, for they are the shares
            excess = -1.0 if lane == 0 else 0.0
            for i in range(size):
                excess += column[i * row + lane]
            for i in range(size):
                if i != solver.species and j != solver.species:
                    column[i * row + lane] -= excess * abs(column[i * row]) / accumulated
    copy(packs(matrix.squared), packs(matrix.propagator), size * size * width)


@compiled
def _short_time(solver: Solver, span: float) -> float:
    matrix = solver.exponential
    norm = 0.0
    for j in range(solver.species):
        solver.error[j, 0] = 0.0
    for e in range(matrix.entries):
        if matrix.source[e] < solver.species:
            solver.error[matrix.source[e], 0] += abs(matrix.count[e] * solver.flows[matrix.constant[e], 0])
            norm = max(norm, solver.error[matrix.source[e], 0])
    while span * norm > _SHORT and norm < _HUGE:
        span *= 0.5
    return span


def propagate(run: Run, stop: float) -> int:
    solver = run.solver
    matrix = run.solver.exponential
    n = solver.species
    width = solver.width
    row = solver.width * LANES
    set_state(solver, solver.t, packs(solver.state))
    evaluate(solver, solver.exact, packs(solver.flows))
    h = _short_time(solver, stop - solver.t)
    steps = (stop - solver.t) / h
    if not steps < _HUGE:
        return DIVERGED
    for j in range(n + 2):
        clear(packs(matrix.series[0]), (n + 2) * width)
        matrix.series[0, j * row] = 1.0
        _expand(solver, h)
        _sum_series(solver, 1.0, (n + 2) * width, packs(matrix.propagator[j]))
    copy(packs(solver.state), packs(matrix.series[0]), n * width)
    matrix.series[0, n * row] = 1.0
    matrix.series[0, (n + 1) * row] = 0.0
    _expand(solver, h)
    power = 0.5
    trial = solver.trial[0]
    while power <= steps:
        for k in range(solver.filled, solver.due + 1):  # one more, for the state at `stop`
            count = (run.times[k] - solver.t) / h if k < solver.due else steps
            out = run.out[k] if k < solver.due else solver.state[0]
            if power < 1.0:
                _sum_series(solver, count % 1.0, n * width, packs(out))
            elif (count / power) % 2.0 >= 1.0:
                copy(packs(matrix.propagator[n]), packs(trial), n * width)
                _apply(solver, out, n, n, trial)
                copy(packs(trial), packs(out), n * width)
        if power >= 1.0 and 2.0 * power <= steps:
            _square(solver)
        power *= 2.0
    solver.t = stop
    solver.filled = solver.due
    return DONE
