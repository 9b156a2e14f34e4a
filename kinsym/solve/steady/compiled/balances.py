"""The equations T y' = U r, in which no slow step is lost in the rounding of a fast one.

The rates are eliminated from N in the order of their gross fluxes, so a row of U holds none greater than its first.
The coefficients are small numbers, and what cancels does so exactly. Thus the sum of the two sides of a fast
equilibrium has an equation of slow steps alone, and a conservation law has a row of zeros, or of rates that are zero.
No rank is ever judged. A row is *balanced* when the rounding of its rates' arguments could account for its sum.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import Packs, compiled, filled, from_index, magnitude, packs
from kinsym.native.struct import LANES, Vector
from kinsym.solve.compiled.blocks import add_multiple, clear, copy
from kinsym.solve.steady.structs import Balances
from kinsym.solve.structs import Solver

_ROUNDING = 5e-15  # of an argument: some tens of units in the last place, for the rate's own arithmetic
_CANCELLED = 1e-12  # of a coefficient: what is left of fractions that should cancel
_ABSENT = 1e-150  # stands in for none of a species, so that steps at rest are ranked by their constants
_TINY = 1e-300


@compiled
def bound_rounding(balances: Balances, solver: Solver) -> None:
    """Of the rates as last evaluated."""
    partials = solver.rates.partials
    width = solver.width
    rounding = packs(balances.rounding)
    arguments = packs(solver.arguments)
    clear(rounding, partials.rows * width)
    for rate in range(partials.rows):
        balances.fluxes[rate] = 0.0
        for e in range(partials.starts[rate], partials.starts[rate + 1]):
            column = partials.columns[e]
            value = abs(solver.point[column])
            weight = _ROUNDING * abs(partials.weights[e])
            changes = balances.places[column] >= 0 or column >= solver.pools_at
            balances.fluxes[rate] += weight * (value + (_ABSENT if changes else 0.0))
            for b in range(width):
                rounding[rate * width + b] += weight * (magnitude(arguments[column * width + b]) + value)


@compiled
def _sort_rates(balances: Balances, rates: int) -> None:
    """By insertion, for the order is mostly that of last time. Ties go by number, so no earlier run has a say."""
    order = balances.order
    for k in range(1, rates):
        rate = order[k]
        gross = balances.fluxes[rate]
        place = k
        while place > 0:
            other = balances.fluxes[order[place - 1]]
            if other > gross or (other == gross and order[place - 1] < rate):
                break
            order[place] = order[place - 1]
            place -= 1
        order[place] = rate


@compiled
def _eliminate(balances: Balances, rate: int, columns: int) -> None:
    """The scarcest species is the pivot, and keeps an equation of its own."""
    echelon = balances.echelon
    pivot = -1
    for i in range(balances.count):
        is_candidate = not balances.is_used[i] and echelon[i, rate] != 0.0
        if is_candidate and (pivot < 0 or balances.sizes[i] < balances.sizes[pivot]):
            pivot = i
    if pivot < 0:
        return
    balances.is_used[pivot] = 1
    for i in range(balances.count):
        if not balances.is_used[i] and echelon[i, rate] != 0.0:
            factor = echelon[i, rate] / echelon[pivot, rate]
            for column in range(columns):
                left = echelon[i, column] - factor * echelon[pivot, column]
                echelon[i, column] = left if abs(left) > _CANCELLED * abs(echelon[i, column]) else 0.0


@compiled
def combine(balances: Balances, solver: Solver) -> None:
    """Find T and U, after `bound_rounding`."""
    stoichiometry = solver.stoichiometry
    rates = solver.rates.partials.rows
    columns = rates + balances.count
    for i in range(balances.count):
        row = balances.echelon[i]
        species = balances.species[i]
        for column in range(columns):
            row[column] = 0.0
        for e in range(stoichiometry.starts[species], stoichiometry.starts[species + 1]):
            row[stoichiometry.columns[e]] = stoichiometry.weights[e]
        row[rates + i] = 1.0
        balances.is_used[i] = 0
    _sort_rates(balances, rates)
    for k in range(rates):
        _eliminate(balances, balances.order[k], columns)


@compiled
def mark_unbalanced(balances: Balances, solver: Solver, is_open: Vector) -> bool:
    """Set `is_open` to 1 in the lanes that are not balanced, which is all if the values are not. False if none."""
    width = solver.width
    flows = packs(solver.flows)
    rounding = packs(balances.rounding)
    excess = solver.error[0]
    clear(packs(is_open), width)
    found = False
    for i in range(balances.count):
        for b in range(width):
            net = allowed = filled(0.0)
            for rate in range(solver.rates.partials.rows):
                weight = balances.echelon[i, rate]
                if weight != 0.0:
                    net = net + weight * flows[rate * width + b]
                    allowed = allowed + abs(weight) * rounding[rate * width + b]
            packs(excess)[b] = magnitude(net) - allowed
        for lane in range(width * LANES):
            if not (-math.inf < excess[lane] <= 0.0 and -math.inf < excess[0] <= 0.0):
                is_open[lane] = 1.0
                found = True
        if is_open[0]:
            break
    return found


@compiled
def residual(balances: Balances, solver: Solver, h: float, increment: Packs, out: Packs) -> None:
    """h U r - T increment, as a block."""
    width = solver.width
    rates = solver.rates.partials.rows
    flows = packs(solver.flows)
    for i in range(balances.count):
        row = balances.echelon[i]
        at = i * width
        for b in range(width):
            out[at + b] = filled(0.0)
        for rate in range(rates):
            if row[rate] != 0.0:
                for b in range(width):
                    out[at + b] += row[rate] * flows[rate * width + b]
        for b in range(width):
            out[at + b] = h * out[at + b]
        for j in range(balances.count):
            if row[rates + j] != 0.0:
                for b in range(width):
                    out[at + b] = out[at + b] - row[rates + j] * increment[j * width + b]


@compiled
def add_partials(balances: Balances, solver: Solver, rate: int, weight: float, row: Vector) -> None:
    """To a row over the changing species, a multiple of this rate's partials by them, directly or through a pool."""
    partials = solver.rates.partials
    pools = solver.pools.partials
    for e in range(partials.starts[rate], partials.starts[rate + 1]):
        place = balances.places[partials.columns[e]]
        pool = partials.columns[e] - solver.pools_at
        if place >= 0:
            row[place] += weight * partials.weights[e]
        elif pool >= 0:
            for p in range(pools.starts[pool], pools.starts[pool + 1]):
                place = balances.places[pools.columns[p]]
                if place >= 0:
                    row[place] += weight * partials.weights[e] * pools.weights[p]


@compiled
def _assemble(balances: Balances, solver: Solver, h: float) -> None:
    partials = solver.rates.partials
    for i in range(balances.count):
        row = balances.factors[i]
        for j in range(balances.count):
            row[j] = 0.0
        for rate in range(partials.rows):
            if balances.echelon[i, rate] != 0.0:
                add_partials(balances, solver, rate, balances.echelon[i, rate], row)
        scale = _TINY
        for j in range(balances.count):
            row[j] = balances.echelon[i, partials.rows + j] - h * row[j]
            scale = max(scale, abs(row[j]) * (abs(solver.point[1 + balances.species[j]]) + _ABSENT))
        balances.row_scales[i] = 1.0 / scale


@compiled
def factorise(balances: Balances, solver: Solver, h: float) -> bool:
    """T - h U R, by scaled partial pivoting. The rows stay where they are. False if it is singular."""
    _assemble(balances, solver, h)
    factors = balances.factors
    pivots = balances.pivots
    scales = balances.row_scales
    for k in range(balances.count):
        pivots[k] = k
    for k in range(balances.count):
        best = k
        for r in range(k + 1, balances.count):
            if abs(factors[pivots[r], k]) * scales[pivots[r]] > abs(factors[pivots[best], k]) * scales[pivots[best]]:
                best = r
        pivots[k], pivots[best] = pivots[best], pivots[k]
        above = factors[pivots[k]]
        if not 0.0 < abs(above[k]) < math.inf:
            return False
        for r in range(k + 1, balances.count):
            row = factors[pivots[r]]
            if row[k] != 0.0:
                row[k] /= above[k]
                for j in range(k + 1, balances.count):
                    row[j] -= row[k] * above[j]
    solver.factorisations += 1
    return True


@compiled
def substitute(balances: Balances, given: Packs, out: Packs, width: int) -> None:
    """Solve (T - h U R) out = given."""
    for k in range(balances.count):
        row = balances.factors[balances.pivots[k]]
        solved = from_index(out, k * width)
        copy(from_index(given, balances.pivots[k] * width), solved, width)
        for j in range(k):
            if row[j] != 0.0:
                add_multiple(-row[j], from_index(out, j * width), solved, width)
    for k in range(balances.count - 1, -1, -1):
        row = balances.factors[balances.pivots[k]]
        solved = from_index(out, k * width)
        for j in range(k + 1, balances.count):
            if row[j] != 0.0:
                add_multiple(-row[j], from_index(out, j * width), solved, width)
        for b in range(width):
            solved[b] = (1.0 / row[k]) * solved[b]
