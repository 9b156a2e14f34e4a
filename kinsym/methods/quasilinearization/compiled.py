"""The rate equations linearised about a curve a(t), in the place of the solver's own right-hand side.

Lane 0 carries the particular solution, p' = f(a) + J(a) (p - a). The other lanes carry the homogeneous ones,
h' = J(a) h + df/dk(a), in which the last term is what the states k' = 0 contribute.

Here f is the right-hand side, J its Jacobian by the state, and k the parameters. The package cites the source.
"""

from __future__ import annotations

import math

from kinsym.methods.quasilinearization.linearised import BEGINS, EPOCH, LENGTH, NODES, TERMS, LinearisedSolver
from kinsym.native.dialect import Packs, call, compiled, from_index, packs
from kinsym.native.struct import Matrix
from kinsym.solve.compiled.blocks import copy, evaluate, evaluate_pools, multiply, set_state
from kinsym.solve.structs import DONE, Sparse


@compiled
def _epoch(solver: LinearisedSolver) -> float:
    """How many events have passed."""
    past = 0
    for event in range(solver.dose_count + 1):
        past += solver.handled[event]
    return float(past)


@compiled
def _step_at(solver: LinearisedSolver, epoch: float, t: float) -> int:
    """The curve's step in this epoch that holds t, or is nearest to it; -1 if there is none."""
    steps = solver.about_steps
    low = 0
    high = solver.about_count
    while low < high:
        middle = (low + high) // 2
        if steps[middle, EPOCH] < epoch or (steps[middle, EPOCH] == epoch and steps[middle, BEGINS] <= t):
            low = middle + 1
        else:
            high = middle
    if low > 0 and steps[low - 1, EPOCH] == epoch:
        return low - 1
    return low if low < solver.about_count and steps[low, EPOCH] == epoch else -1


@compiled
def _move_to_curve(solver: LinearisedSolver, index: int, t: float) -> None:
    """Put the curve's point in place of the state among the kernels' arguments."""
    step = solver.about_steps[index]
    terms = solver.about_terms[index]
    n = solver.species
    x = min(max((t - step[BEGINS]) / step[LENGTH], 0.0), 1.0)
    for i in range(n):
        change = 0.0  # Horner's rule on Newton's form
        for term in range(int(step[TERMS]) - 1, -1, -1):
            change = (change + terms[(term + 1) * n + i]) * (x - step[NODES + term])
        if not math.isnan(terms[i]):
            solver.point[1 + i] = terms[i] + change


@compiled
def _extrapolate(solver: LinearisedSolver, partials: Sparse, block: Matrix, first: int) -> None:
    """A kernel's values, which are in the block from the row `first` on, from the curve to the state."""
    for row in range(partials.rows):
        for e in range(partials.starts[row], partials.starts[row + 1]):
            column = partials.columns[e]
            moves = 0 < column <= solver.species or column >= solver.pools_at
            if moves and solver.arguments[column, 0] != solver.point[column]:
                block[first + row, 0] += partials.weights[e] * (solver.arguments[column, 0] - solver.point[column])


def derivative(solver: LinearisedSolver, t: float, state: Packs, out: Packs) -> int:
    index = _step_at(solver, _epoch(solver), t)
    set_state(solver.itself, t, state)
    if index >= 0:
        _move_to_curve(solver, index, t)
    if solver.pools.partials.rows:
        evaluate_pools(solver.itself)
        _extrapolate(solver, solver.pools.partials, solver.arguments, solver.pools_at)
    evaluate(solver.itself, solver.rates, packs(solver.flows))
    _extrapolate(solver, solver.rates.partials, solver.flows, 0)
    multiply(solver.stoichiometry, packs(solver.flows), out, solver.itself)
    solver.evaluations += 1
    return DONE


@compiled
def _step_and_record(solver: LinearisedSolver, take_step: int) -> int:
    solver.wants_dense = -math.inf
    status = call(take_step, solver.itself)
    if status == DONE and solver.steps < solver.capacity:
        step = solver.recorded_steps[solver.steps]
        terms = packs(solver.recorded_terms[solver.steps])
        step[EPOCH] = _epoch(solver)
        step[BEGINS] = solver.t
        step[LENGTH] = solver.taken
        step[TERMS] = solver.dense_terms
        for term in range(solver.dense_terms):
            step[NODES + term] = solver.nodes[term]
        size = solver.species * solver.width
        copy(packs(solver.state), terms, size)
        copy(packs(solver.dense), from_index(terms, size), solver.dense_terms * size)
    return status


def explicit_step(solver: LinearisedSolver) -> int:
    return _step_and_record(solver, solver.true_explicit)


def stiff_step(solver: LinearisedSolver) -> int:
    return _step_and_record(solver, solver.true_stiff)
