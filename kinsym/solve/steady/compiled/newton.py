"""From a state to its steady state, by a few ever longer steps of the implicit Euler method.

A step solves T (y - y0) = h U r(y) by Newton's iteration. As h grows that becomes Newton's method for f = 0, but it
keeps every conservation law, needs no regular Jacobian, and shares a reactant between competing first-order steps as
time would. The iteration runs on the whole block, which differentiates the step implicitly. At a regular root the
sensitivities thus solve J s + df/dp = 0. The steps go on until every lane is balanced.

This is pseudo-transient continuation. What the later iterations add to the first measures how far the way is from
straight, and so the error where the end depends on the way.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, packs
from kinsym.native.struct import LANES, Matrix
from kinsym.solve.compiled.blocks import clear, copy
from kinsym.solve.compiled.events import due_position
from kinsym.solve.steady.compiled.balances import (
    bound_rounding,
    combine,
    factorise,
    mark_unbalanced,
    residual,
    substitute,
)
from kinsym.solve.steady.compiled.stability import is_stable
from kinsym.solve.steady.structs import FOUND, NOT_YET, UNSTABLE, Steady
from kinsym.solve.structs import FOREVER, Solver

_NEGLIGIBLE = 1e-18  # of a species' size: with less, it has run out
_CONVERGED = 1e-9  # relative, of a correction: what it leaves is far smaller
_RESOLVED = 1e-20  # of a species' size: a correction that has converged in any case
_NOISE = 1e-26  # of the largest size: what the other species' rounding may put into one that is zero
_CONTRACTION = 0.01  # while the corrections shrink by this, the factors still serve
_MOST_ITERATIONS = 30  # a reactant of a high order only halves in each
_MOST_REFINEMENTS = (
    4  # once the values have converged. The derivatives are then a linear problem, and the rest is noise
)
_GROWTH = 100.0  # of the step, unless it shrinks the moves by as much. Too long a step multiplies the rates' rounding
_MOST_STEPS = 48  # h has then grown past any time scale, and what is left unbalanced is the rates' own noise
_FAR_ENOUGH = 1e20  # times the first step: rounding may stop the tail of a high order there, if its moves are below:
_DWINDLED = 1e-13
_MOST_STEPS_FOR_DERIVATIVES = 16  # one that needs more is infinite, as by a rate constant of 0 that would drain all
_GROWTH_FOR_DERIVATIVES = 10.0
_FORCED_GROWTH = 3.7  # no multiple of a period, and gentle enough to sample a forcing that fades
_FORCED_STEPS = 70  # forty decades


@compiled
def _evaluate(steady: Steady, solver: Solver, t: float) -> None:
    call(solver.derivative, solver, t, packs(steady.newton.root), packs(solver.trial))


@compiled
def _is_open(steady: Steady, solver: Solver) -> bool:
    bound_rounding(steady.balances, solver)
    combine(steady.balances, solver)
    return mark_unbalanced(steady.balances, solver, steady.newton.is_open)


@compiled
def _mark_seeded(steady: Steady, solver: Solver) -> None:
    """What is exactly zero must stay so: rounding would seed an autocatalyst."""
    balances = steady.balances
    is_seeded = steady.newton.is_seeded
    clear(packs(is_seeded), solver.width)
    for i in range(balances.count):
        species = balances.species[i]
        for lane in range(0 if balances.is_live[i] else solver.width * LANES):
            if solver.state[species, lane] != 0.0 or solver.slope[species, lane] != 0.0:
                is_seeded[lane] = 1.0
    # A source that waits for another species to appear shows in no slope yet.
    for i in range(balances.count):
        if balances.is_live[i] and solver.state[balances.species[i], 0] == 0.0:
            for lane in range(1, solver.width * LANES):
                is_seeded[lane] = 1.0


@compiled
def _correct(steady: Steady, solver: Solver) -> float:
    """Apply the correction. Leaves the largest relative change of a value, and returns that of any lane, or NaN."""
    balances = steady.balances
    newton = steady.newton
    noise = 1e-300
    for i in range(balances.count):
        noise = max(noise, _NOISE * balances.sizes[i])
    largest = newton.value_change = 0.0
    for i in range(balances.count):
        root = newton.root[balances.species[i]]
        before = newton.before[balances.species[i]]
        least = abs(before[0]) + (_RESOLVED * balances.sizes[i] + noise) / _CONVERGED
        for lane in range(solver.width * LANES):
            if newton.is_open[lane] and (balances.is_live[i] or newton.is_seeded[lane]):
                change = newton.correction[i, lane]
                root[lane] += change
                newton.increment[i, lane] += change
                size = abs(root[lane]) + abs(before[lane]) + abs(root[0]) + least
                largest = max(largest, abs(change) / size) + 0.0 * change
                if lane == 0:
                    newton.value_change = max(newton.value_change, abs(change) / size)
    return largest


@compiled
def distance(steady: Steady, since: Matrix) -> float:
    """Of the root from a state: the most that any species differs, as a share of its size."""
    balances = steady.balances
    largest = 0.0
    for i in range(balances.count):
        species = balances.species[i]
        value = steady.newton.root[species, 0]
        if value != since[species, 0]:
            largest = max(largest, abs(value - since[species, 0]) / max(balances.sizes[i], abs(value)))
    return largest


@compiled
def _step(steady: Steady, solver: Solver, t: float, reach: float) -> bool:
    """With the rates evaluated at the root. False if it does not converge, or goes beyond its `reach`."""
    balances = steady.balances
    newton = steady.newton
    copy(packs(newton.root), packs(newton.before), solver.species * solver.width)
    clear(packs(newton.increment), balances.count * solver.width)
    change = earlier = math.inf
    refinements = 0
    for iteration in range(_MOST_ITERATIONS):
        is_stale = iteration == 0 or (change > _CONTRACTION * earlier and not steady.is_first_order)
        if is_stale and not factorise(balances, solver, newton.h):
            return False
        residual(balances, solver, newton.h, packs(newton.increment), packs(solver.error))
        substitute(balances, packs(solver.error), packs(newton.correction), solver.width)
        earlier = change
        change = _correct(steady, solver)
        if change != change or distance(steady, solver.state) > reach:
            return False
        for i in range(balances.count if iteration == 0 else 0):
            newton.predicted[i] = newton.increment[i, 0]
        refinements += newton.value_change <= _CONVERGED
        if change <= _CONVERGED or refinements > _MOST_REFINEMENTS:
            return True
        _evaluate(steady, solver, t)
    return False


@compiled
def _is_straight(steady: Steady, tolerance: float) -> bool:
    """Whether all the steps so far were, after one more."""
    balances = steady.balances
    newton = steady.newton
    straight = True
    for i in range(balances.count):
        newton.nonlinearity[i] += abs(newton.increment[i, 0] - newton.predicted[i])
        straight &= not newton.nonlinearity[i] > tolerance * balances.sizes[i]
    return straight


@compiled
def _clear_spent(steady: Steady, solver: Solver, t: float) -> None:
    """Set to zero what is next to nothing, unless something still makes it. Leaves the rates evaluated."""
    balances = steady.balances
    newton = steady.newton
    copy(packs(newton.root), packs(newton.before), solver.species * solver.width)
    for i in range(balances.count):
        if abs(newton.root[balances.species[i], 0]) <= _NEGLIGIBLE * balances.sizes[i]:
            newton.root[balances.species[i], 0] = 0.0
    has_restored = True
    while has_restored:
        has_restored = False
        _evaluate(steady, solver, t)
        for i in range(balances.count):
            species = balances.species[i]
            if solver.trial[species, 0] != 0.0 and newton.root[species, 0] != newton.before[species, 0]:
                newton.root[species, 0] = newton.before[species, 0]
                has_restored = True


@compiled
def _clear_spent_derivatives(steady: Steady, solver: Solver) -> None:
    balances = steady.balances
    for i in range(balances.count):
        root = steady.newton.root[balances.species[i]]
        for lane in range(solver.width * LANES if root[0] == 0.0 else 0):
            if abs(root[lane]) <= _NEGLIGIBLE * balances.sizes[i]:
                root[lane] = 0.0


@compiled
def _switches_rest(solver: Solver, t: float) -> bool:
    """Whether each has the position that it would have at this time, in the state last evaluated."""
    switches = solver.switches
    if not switches.partials.rows:
        return True
    now = solver.point[0]
    solver.point[0] = t
    call(switches.routine, solver.point, switches.values, switches.partials.weights, solver.scratch, switches.tape)
    solver.point[0] = now
    rest = True
    for switch in range(switches.partials.rows):
        rest &= due_position(solver, switch) == solver.point[solver.switches_at + switch]
    return rest


@compiled
def _has_passed_a_pulse(steady: Steady, solver: Solver) -> bool:
    """Whether time has taken a guard towards zero and away again, since this was last asked."""
    guards = steady.newton.guards
    partials = guards.partials
    approaches = steady.newton.approaches
    if partials.rows:
        call(guards.routine, solver.point, guards.values, partials.weights, solver.scratch, guards.tape)
    passed = False
    for guard in range(partials.rows):
        e = partials.starts[guard]
        if e < partials.starts[guard + 1] and partials.columns[e] == 0:
            approach = guards.values[guard] * partials.weights[e]
            passed |= approaches[guard] < 0.0 < approach
            approaches[guard] = approach if approach != 0.0 else approaches[guard]
    return passed


@compiled
def _take_step(steady: Steady, solver: Solver, t: float, reach: float) -> bool:
    balances = steady.balances
    if not _step(steady, solver, t, reach):
        return False
    for i in range(balances.count if reach == math.inf else 0):
        balances.sizes[i] = max(balances.sizes[i], abs(steady.newton.root[balances.species[i], 0]))
    return reach == math.inf or _is_straight(steady, steady.newton.allowance)


@compiled
def _balance_values(steady: Steady, solver: Solver, t: float, reach: float) -> bool:
    newton = steady.newton
    moved = 0.0
    far_enough = _FAR_ENOUGH * newton.h
    for _ in range(_MOST_STEPS):
        _clear_spent(steady, solver, t)
        if not (_is_open(steady, solver) and newton.is_open[0]):
            return True
        if not _take_step(steady, solver, t, reach):
            copy(packs(newton.before), packs(newton.root), solver.species * solver.width)
            return reach < math.inf and newton.h > far_enough and moved <= _DWINDLED
        earlier = moved
        moved = distance(steady, newton.before)
        if _GROWTH * moved >= earlier:
            newton.h *= _GROWTH
    return moved <= _CONVERGED


@compiled
def _follow_forcing(steady: Steady, solver: Solver, reach: float) -> float:
    """Go on into the far future with the rates as they will be. Returns the time reached, or NaN."""
    newton = steady.newton
    t = solver.t
    for guard in range(newton.guards.partials.rows):
        newton.approaches[guard] = 0.0
    _evaluate(steady, solver, t)
    _has_passed_a_pulse(steady, solver)
    first = newton.h
    for _ in range(_FORCED_STEPS):
        t += newton.h
        _clear_spent(steady, solver, t)
        if _has_passed_a_pulse(steady, solver) or not _switches_rest(solver, t):
            return math.nan
        if _is_open(steady, solver) and not _take_step(steady, solver, t, reach):
            return math.nan
        newton.h *= _FORCED_GROWTH
    newton.h = first
    return t


@compiled
def _balance_derivatives(steady: Steady, solver: Solver, t: float) -> None:
    """They may have a slower way to go than the values, which can be steady from the start."""
    newton = steady.newton
    for _ in range(_MOST_STEPS_FOR_DERIVATIVES):
        _evaluate(steady, solver, t)
        if not _is_open(steady, solver):
            return
        newton.is_open[0] = 0.0
        if not _step(steady, solver, t, math.inf):
            copy(packs(newton.before), packs(newton.root), solver.species * solver.width)
            return
        _clear_spent_derivatives(steady, solver)
        newton.h *= _GROWTH_FOR_DERIVATIVES


@compiled
def find_root(steady: Steady, solver: Solver, h: float, reach: float, allowance: float) -> int:
    """Try for a `root` within `reach` of the solver's state, whose slope and live species must be set."""
    newton = steady.newton
    size = solver.species * solver.width
    copy(packs(solver.state), packs(newton.root), size)
    copy(packs(solver.state), packs(newton.before), size)
    for i in range(steady.balances.count):
        newton.nonlinearity[i] = 0.0
    newton.h = h
    newton.allowance = allowance
    _mark_seeded(steady, solver)
    t = solver.t
    if steady.is_forced and not solver.holding:
        t = _follow_forcing(steady, solver, reach)
    if t != t or not _balance_values(steady, solver, t, reach):
        return NOT_YET
    _evaluate(steady, solver, t)
    if not _switches_rest(solver, max(t, FOREVER)):
        return NOT_YET
    if not is_stable(steady.balances, solver, newton.h):
        call(solver.derivative, solver, t, packs(solver.state), packs(solver.trial))
        if _is_open(steady, solver) and newton.is_open[0]:  # else it is on the root itself, and stays
            return UNSTABLE
    _balance_derivatives(steady, solver, t)
    return FOUND
