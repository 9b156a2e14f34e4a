"""Arithmetic on blocks, the chain rule that carries derivatives through a kernel, and the norm of the error.

A kernel gives values v(a) and their sparse partials dv/da, so the block of v is dv/da times the block of a:
forward-mode differentiation. The norm is Euclidean, over the state and its sensitivities, each divided by its own size.
"""

from __future__ import annotations

from kinsym.native.dialect import Packs, address, call, compiled, filled, flat, magnitude, packs, total, with_first
from kinsym.native.struct import LANES, Vector
from kinsym.solve.structs import Kernel, Run, Solver, Sparse

_TRACE_LEVEL = 1e-7  # of `Solver.scale`: the least concentration whose relative error is controlled
_TINY = 1e-300  # keeps a weight finite where everything is zero


@compiled
def copy(source: Packs, target: Packs, count: int) -> None:
    for e in range(count):
        target[e] = source[e]


@compiled
def clear(target: Packs, count: int) -> None:
    for e in range(count):
        target[e] = filled(0.0)


@compiled
def add_multiple(factor: float, source: Packs, target: Packs, count: int) -> None:
    for e in range(count):
        target[e] += factor * source[e]


@compiled
def _multiply_wide(matrix: Sparse, source: Packs, target: Packs, width: int) -> None:
    """Four packs at a time, which share the work of finding each entry. The last four may overlap those before."""
    for group in range((width + 3) // 4):
        b = min(4 * group, width - 4)
        e = 0
        for row in range(matrix.rows):
            first = second = third = fourth = filled(0.0)
            while e < matrix.starts[row + 1]:
                weight = matrix.weights[e]
                at = matrix.columns[e] * width + b
                first = first + weight * source[at]
                second = second + weight * source[at + 1]
                third = third + weight * source[at + 2]
                fourth = fourth + weight * source[at + 3]
                e += 1
            at = row * width + b
            target[at] = first
            target[at + 1] = second
            target[at + 2] = third
            target[at + 3] = fourth


@compiled
def _multiply_narrow(matrix: Sparse, source: Packs, target: Packs, width: int, count: int) -> None:
    """The first so many packs of each row."""
    for b in range(count):
        e = 0
        for row in range(matrix.rows):
            accumulated = filled(0.0)
            while e < matrix.starts[row + 1]:
                accumulated += matrix.weights[e] * source[matrix.columns[e] * width + b]
                e += 1
            target[row * width + b] = accumulated


@compiled
def multiply(matrix: Sparse, source: Packs, target: Packs, solver: Solver) -> None:
    count = 1 if solver.leading else solver.width
    if count >= 4:
        _multiply_wide(matrix, source, target, solver.width)
    else:
        _multiply_narrow(matrix, source, target, solver.width, count)


@compiled
def set_state(solver: Solver, t: float, state: Packs) -> None:
    width = solver.width
    solver.point[0] = t
    if address(state) != address(packs(solver.arguments[1])):  # the integrators build their stages in place
        copy(state, packs(solver.arguments[1]), solver.species * width)
    for i in range(solver.species):
        solver.point[1 + i] = flat(solver.arguments)[(1 + i) * width * LANES]


@compiled
def is_finite(kernel: Kernel) -> bool:
    partials = kernel.partials
    nothing = 0.0
    for row in range(partials.rows):
        nothing += 0.0 * kernel.values[row]
    for e in range(partials.starts[partials.rows]):
        nothing += 0.0 * partials.weights[e]
    return nothing == 0.0


@compiled
def compute(solver: Solver, kernel: Kernel, arguments: Vector) -> None:
    """The kernel's values and partials, or their limits."""
    call(kernel.routine, arguments, kernel.values, kernel.partials.weights, solver.scratch, kernel.tape)
    if kernel.singular and not is_finite(kernel):
        if solver.mend:
            call(solver.mend, kernel, arguments, solver.scratch)
        else:
            solver.wants_limits = 1


@compiled
def diagonal_element(solver: Solver, i: int) -> float:
    """Of the Jacobian, where the rates were last evaluated."""
    diagonal = solver.diagonal
    pooled = solver.pooled
    partials = solver.rates.partials.weights
    element = 0.0
    for e in range(diagonal.starts[i], diagonal.starts[i + 1]):
        element += diagonal.weights[e] * partials[diagonal.columns[e]]
    for e in range(pooled.starts[i], pooled.starts[i + 1]):
        element += pooled.weights[e] * partials[pooled.columns[e]] * partials[solver.pooled_by[e]]
    return element


@compiled
def evaluate(solver: Solver, kernel: Kernel, out: Packs) -> None:
    """The kernel's values as a block, at the solver's arguments."""
    width = solver.width
    compute(solver, kernel, solver.point)
    if solver.values_only:
        clear(out, kernel.partials.rows * width)
    else:
        multiply(kernel.partials, packs(solver.arguments), out, solver)
    for row in range(kernel.partials.rows):
        out[row * width] = with_first(out[row * width], kernel.values[row])


@compiled
def evaluate_pools(solver: Solver) -> None:
    """Into their rows of the arguments, which the rates' partials refer to."""
    evaluate(solver, solver.pools, packs(solver.arguments[solver.pools_at]))
    for pool in range(solver.pools.partials.rows):
        solver.point[solver.pools_at + pool] = solver.pools.values[pool]


@compiled
def interpolate(solver: Solver, x: float, out: Packs) -> None:
    """The state at the fraction x of the step just taken."""
    size = solver.species * solver.width
    dense = packs(solver.dense)
    state = packs(solver.state)
    for e in range(size):
        accumulated = filled(0.0)
        for term in range(solver.dense_terms - 1, -1, -1):
            accumulated = (accumulated + dense[term * size + e]) * (x - solver.nodes[term])
        out[e] = state[e] + accumulated


@compiled
def weigh(solver: Solver) -> None:
    """The reciprocals of the sizes that errors are measured against, for a step from `state` to `next`.

    A sensitivity is measured against itself and its species; a species against itself and a fraction of its peak.
    """
    width = solver.width
    state = packs(solver.state)
    following = packs(solver.next)
    weights = packs(solver.weights)
    scale = solver.scale
    if scale == 0.0:  # everything comes from sources
        for e in range(solver.species * width):
            scale += solver.is_amount[e // width] * total(magnitude(following[e]))
    for i in range(solver.species):
        size = max(abs(solver.state[i, 0]), abs(solver.next[i, 0]))
        trace = _TRACE_LEVEL * scale * solver.is_amount[i]
        least = min(solver.floor * solver.peaks[i] + trace, solver.floors[i]) + _TINY
        for e in range(i * width, (i + 1) * width):
            weights[e] = 1.0 / (0.5 * (magnitude(state[e]) + magnitude(following[e])) + (size + least))
        if solver.emphasis < 1.0 and solver.is_stiff:  # longer explicit steps would let an oscillation's phase drift
            own = solver.weights[i, 0]
            for e in range(i * width, (i + 1) * width):
                weights[e] = solver.emphasis * weights[e]
            solver.weights[i, 0] = own
        if solver.traces[i] < least or solver.ceilings[i] < size + least:
            solver.weights[i, 0] = 1.0 / min(size + min(solver.traces[i], least), solver.ceilings[i])


@compiled
def squared_norm(solver: Solver, error: Packs) -> float:
    weights = packs(solver.weights)
    accumulated = filled(0.0)
    for e in range(solver.species * solver.width):
        weighted = error[e] * weights[e]
        accumulated += weighted * weighted
    return total(accumulated)


@compiled
def has_states(run: Run) -> bool:
    nothing = filled(0.0)  # stays zero unless an output is infinite or NaN
    for k in range(run.count):
        out = packs(run.out[k])
        for e in range(run.solver.species * run.solver.width):
            nothing += 0.0 * out[e]
    return total(nothing) == 0.0


@compiled
def tell_witness(solver: Solver, what: int, number: float) -> None:
    if solver.witness:
        call(solver.witness, solver.witnessing, what, number)
