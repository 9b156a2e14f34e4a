"""What the Jacobian says: which species can appear, how fast they relax, and whether a root repels.

Cayley's transform C = 2 inverse(1 - h J) - 1 has an eigenvalue outside the unit circle for each of J's with a positive
real part, and squaring it again and again shows whether there is one. Conservation laws give eigenvalues of 1, which
do no harm. Species that are absent and stay so are left out: a flask with no autocatalyst is stable.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, packs
from kinsym.native.struct import LANES
from kinsym.solve.compiled.blocks import add_multiple, clear, copy
from kinsym.solve.steady.compiled.balances import add_partials, factorise, substitute
from kinsym.solve.steady.structs import Balances
from kinsym.solve.structs import Solver

_SQUARINGS = 32  # these show a growth of 5e-8 in a step; more would show the rounding of an eigenvalue of 1
_BLOWN_UP = 1e100  # beyond any ratio of the species' scales
_UNCHANGED = 1e-11  # of the diagonal, which no scale affects
_LONGEST_STEP = 1e6  # times the fastest time scale, whose rounding must not pass for growth
_ROUNDING = 1e-14  # of a column's diagonal element


@compiled
def _width(balances: Balances) -> int:
    return (balances.count + LANES - 1) // LANES


@compiled
def set_jacobian(balances: Balances, solver: Solver) -> None:
    """Where the rates were last evaluated."""
    stoichiometry = solver.stoichiometry
    clear(packs(balances.jacobian), balances.count * _width(balances))
    for i in range(balances.count):
        species = balances.species[i]
        for s in range(stoichiometry.starts[species], stoichiometry.starts[species + 1]):
            add_partials(balances, solver, stoichiometry.columns[s], stoichiometry.weights[s], balances.jacobian[i])


@compiled
def mark_live(balances: Balances, solver: Solver) -> None:
    """From the solver's state and slope, and the Jacobian."""
    is_live = balances.is_live
    for i in range(balances.count):
        species = balances.species[i]
        is_live[i] = int(solver.state[species, 0] != 0.0 or solver.slope[species, 0] != 0.0)
    has_spread = True
    while has_spread:
        has_spread = False
        for i in range(balances.count):
            for j in range(0 if is_live[i] else balances.count):
                if is_live[j] and balances.jacobian[i, j] != 0.0:
                    is_live[i] = 1
                    has_spread = True


@compiled
def fastest_rate(balances: Balances) -> float:
    fastest = 0.0
    for i in range(balances.count):
        if balances.is_live[i]:
            fastest = max(fastest, abs(balances.jacobian[i, i]))
    return fastest


@compiled
def slowest_rate(balances: Balances) -> float:
    """Infinite if no species has a rate of its own."""
    slowest = math.inf
    for i in range(balances.count):
        if balances.is_live[i] and balances.jacobian[i, i] != 0.0:
            slowest = min(slowest, abs(balances.jacobian[i, i]))
    return slowest


@compiled
def is_cooperative(balances: Balances) -> bool:
    """No species lowers another. A first-order network like that cannot oscillate for ever."""
    for i in range(balances.count):
        for j in range(balances.count):
            if i != j and not balances.jacobian[i, j] >= 0.0:
                return False
    return True


@compiled
def _is_dominated(balances: Balances) -> bool:
    """By its diagonal, so that Gershgorin's discs lie to the left."""
    for j in range(balances.count):
        others = 0.0
        for i in range(balances.count):
            others += abs(balances.jacobian[i, j]) if i != j else 0.0
        if balances.is_live[j] and not others <= -(1.0 + _ROUNDING) * balances.jacobian[j, j]:
            return False
    return True


@compiled
def _transform(balances: Balances, rates: int) -> None:
    width = _width(balances)
    clear(packs(balances.squared), balances.count * width)
    for i in range(balances.count):
        for j in range(balances.count):
            balances.squared[i, j] = 2.0 * balances.echelon[i, rates + j]
    substitute(balances, packs(balances.squared), packs(balances.power), width)
    for i in range(balances.count):
        balances.power[i, i] -= 1.0
        for j in range(balances.count):
            if not (balances.is_live[i] and balances.is_live[j]):
                balances.power[i, j] = 0.0


@compiled
def _square(balances: Balances) -> float:
    """Returns the largest change on the diagonal."""
    width = _width(balances)
    power = balances.power
    change = 0.0
    clear(packs(balances.squared), balances.count * width)
    for i in range(balances.count):
        for j in range(balances.count):
            if abs(power[i, j]) > 1.0 / _BLOWN_UP:
                add_multiple(power[i, j], packs(power[j]), packs(balances.squared[i]), width)
        change = max(change, abs(balances.squared[i, i] - power[i, i]))
    copy(packs(balances.squared), packs(power), balances.count * width)
    return change


@compiled
def is_stable(balances: Balances, solver: Solver, longest: float) -> bool:
    """Where the rates were last evaluated. `longest` is the longest time scale known to matter."""
    set_jacobian(balances, solver)
    if _is_dominated(balances):
        return True
    fastest = 1.0 / longest
    for i in range(balances.count):  # the absent too, for their rounding is in the factors
        fastest = max(fastest, abs(balances.jacobian[i, i]))
    if not factorise(balances, solver, min(math.sqrt(longest / fastest), _LONGEST_STEP / fastest)):
        return False
    _transform(balances, solver.rates.partials.rows)
    for _ in range(_SQUARINGS):
        change = _square(balances)
        if not _UNCHANGED < change < _BLOWN_UP:
            return change < _BLOWN_UP
    return True
