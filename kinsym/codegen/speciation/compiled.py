"""The concentrations at equilibrium from the totals, and their derivatives.

Notation. The variables z are the concentrations of the basis species, then the factors. By mass action each species is
c_j = prod_v z_v^P_vj. The rows of P for the basis are A', the laws in which each basis species occurs once, and the
totals of those laws are T'. The balances A' c = T' say that the convex function sum(c) - T' ln z is least, and its
Hessian by ln z is G = A' diag(c) A'^T.

The basis is kept to the most abundant species, by pivoting a tableau of whole numbers, which has no rounding. No
species then exceeds a basis species that it is made of. So G is well conditioned once its diagonal is scaled to 1, a
trace is found from a balance among traces, and it has all its digits however far apart the constants are.

A Newton step in ln z is cut to change no species more than e-fold, which is sure to lower the convex function. A long
one is followed by a line search, and by one for each balance alone, since the function hardly feels a trace. These are
made in logarithms, and cross any number of decades.

A *seed* of every species, far below anything measurable, keeps the logarithms finite where a total is zero, and makes
the derivatives the one-sided ones. What owes its presence to the seeds is given as zero. A negative total of a moiety
has no solution, but an integrator may stray there. It is made up to zero by a *loan*, which is then taken back to first
order, so that the concentrations pass smoothly below zero as those of any other species do.
"""

from __future__ import annotations

import math

from kinsym.codegen.speciation import (
    BAD_FACTOR,
    NO_TOTAL,
    OUTCOME,
    SOLVED,
    UNBOUNDED,
    UNSOLVED,
    UNTRIED,
    Speciation,
)
from kinsym.native.dialect import compiled, from_index
from kinsym.native.struct import Vector

_SEED = 1e-100  # also stands for a factor of zero. Its cube does not underflow
_UNEVEN = 0.6180339887498949  # spreads the seeds' sizes, so that they cancel in no balance
_FELT = 1e20  # times the seed: a basis species above this is beyond its reach
_OWED = 1e-3  # d ln c / d ln seed, above which a species is there only for the seeds
_NOTHING = 1e-30  # the most that such a species may come to
_ENDLESS = 1e20  # one that is above this, and rises as the seeds shrink, has no limit
_MOST_DEEPENINGS = 8  # each squares the stand-in for a factor of zero
_LEAST_FACTOR = 1e-250  # one below this is zero, and one above its reciprocal infinite
_MORE_ABUNDANT = 0.7  # in ln c, to enter the basis: near equals would change places at every call
_REPAID = 1e-14  # of the loans: what they leave of a total is their own rounding
_FAR = 0.3  # a Newton step in ln c. From far above, steps are of the order of 1 however far there is to go
_CONVERGED = 1e-8  # a Newton step in ln c, whose square is rounding
_BALANCED = 0.05  # ln of the ratio of a balance's two sides: near enough for Newton's method to take over
_MOST_ITERATIONS = 500  # random networks with constants 40 decades apart take 4, and hardly ever 20
_MOST_BISECTIONS = 60
_FURTHEST = 200.0  # in one move of a search: a side that is level where it stands does not stay so
_SPLITTER = 2.0**27 + 1.0  # Veltkamp's: it parts a double into halves whose whole multiples are exact


@compiled
def _given(s: Speciation, v: int) -> float:
    return s.given[s.places[v]]


@compiled
def _change(s: Speciation, step: Vector, j: int) -> float:
    """Of ln c_j, for this change of ln z."""
    change = 0.0
    for v in range(s.variables):
        change += s.powers[v, j] * step[v]
    return change


@compiled
def _set_powers(s: Speciation) -> None:
    for v in range(s.variables):
        for j in range(s.species):
            s.powers[v, j] = s.tableau[v, j] / (s.divisor * s.scales[v])


@compiled
def _total_of_basis(s: Speciation, b: int) -> float:
    """With exact products and a compensated sum, since a trace may be what is left of large totals."""
    total = 0.0
    lost = 0.0
    for i in range(s.totals):
        count = s.tableau[b, s.species + i]
        if count != 0.0:
            spread = _SPLITTER * _given(s, i)
            high = spread - (spread - _given(s, i))
            for half in range(2):
                term = count * (_given(s, i) - high if half else high)
                summed = total + term
                taken = summed - total
                lost += (total - (summed - taken)) + (term - taken)
                total = summed
    return (total + lost) / s.divisor


@compiled
def _set_targets(s: Speciation) -> None:
    for b in range(s.totals):
        lent = 0.0
        gross = 0.0
        seeds = 0.0
        is_moiety = True
        for j in range(s.species):
            lent += s.powers[b, j] * s.loans[j]
            gross += abs(s.powers[b, j]) * s.loans[j]
            seeds += s.powers[b, j] * _SEED * (1.0 + _UNEVEN / (1.0 + _UNEVEN * j))
            is_moiety &= s.powers[b, j] >= 0.0
        target = _total_of_basis(s, b) + lent
        if abs(target) < _REPAID * gross:
            target = 0.0
        elif is_moiety and target < 0.0:
            s.loans[s.basis[b]] -= target
            lent -= target
            target = 0.0
        s.lent[b] = lent
        s.seeds[b] = seeds
        s.targets[b] = target + seeds


@compiled
def _pivot(s: Speciation, b: int, j: int) -> None:
    """Species j takes place b in the basis. The old divisor divides every entry exactly, as Bareiss showed."""
    width = s.species + s.totals
    if s.tableau[b, j] < 0.0:
        for k in range(width):
            s.tableau[b, k] = -s.tableau[b, k]
    pivot = s.tableau[b, j]
    for v in range(s.variables):
        if v != b:
            multiple = s.tableau[v, j]
            for k in range(width):
                s.tableau[v, k] = (s.tableau[v, k] * pivot - multiple * s.tableau[b, k]) / s.divisor
    s.divisor = pivot
    s.basis[b] = j
    s.variable_logs[b] = s.logs[j]


@compiled
def _choose_basis(s: Speciation) -> bool:
    """Whether it changed. A species that leaves is the least of a circuit, and need not be looked at again."""
    changed = False
    for j in range(s.species):
        leaving = -1
        least = s.logs[j] - _MORE_ABUNDANT
        for b in range(s.totals):
            if s.tableau[b, j] != 0.0 and s.variable_logs[b] < least:
                leaving = b
                least = s.variable_logs[b]
        if leaving >= 0:
            _pivot(s, leaving, j)
            changed = True
    return changed


@compiled
def _set_logs(s: Speciation) -> None:
    for j in range(s.species):
        s.logs[j] = _change(s, s.variable_logs, j)


@compiled
def _log_of_side(s: Speciation, line: Vector, target: float, sign: float, move: float) -> float:
    """Of the terms of this sign in line . c - target, once ln c has moved so far along the line."""
    log_constant = math.log(-sign * target) if sign * target < 0.0 else -math.inf
    largest = log_constant
    for j in range(s.species):
        if sign * line[j] > 0.0:
            largest = max(largest, s.logs[j] + line[j] * move)
    side = math.exp(log_constant - largest)
    slope = 0.0
    for j in range(s.species):
        if sign * line[j] > 0.0:
            term = sign * line[j] * math.exp(s.logs[j] + line[j] * move - largest)
            side += term
            slope += sign * line[j] * term
    s.steepness = slope / side
    return largest + math.log(side)


@compiled
def _search(s: Speciation, line: Vector, target: float) -> float:
    """Move ln c along a line to where the convex function is about least, and say how far that was.

    There line . c = target. The logarithms of its two sides are nearly straight, which suits a bracketed Newton method.
    """
    move = 0.0
    low = -math.inf
    high = math.inf
    for _ in range(_MOST_BISECTIONS):
        excess = _log_of_side(s, line, target, 1.0, move)
        slope = s.steepness
        excess -= _log_of_side(s, line, target, -1.0, move)
        if not _BALANCED < abs(excess) < math.inf:
            break
        if excess > 0.0:
            high = move
        else:
            low = move
        move -= min(max(excess / (slope + s.steepness), -_FURTHEST), _FURTHEST)
        if not low < move < high:
            move = 0.5 * (low + high)
    for j in range(s.species):
        s.logs[j] += line[j] * move
    return move


@compiled
def _search_along_step(s: Speciation, scale: float) -> None:
    target = 0.0
    for b in range(s.totals):
        target += scale * s.step[b] * s.targets[b]
    for j in range(s.species):
        s.line[j] = scale * _change(s, s.step, j)
    move = _search(s, s.line, target)
    for b in range(s.totals):
        s.variable_logs[b] += move * scale * s.step[b]


@compiled
def _factorise(s: Speciation) -> None:
    """G = L D L^T, with L below the diagonal, 1/D on it and D L^T above."""
    for b in range(s.totals):
        for k in range(b, s.totals):
            entry = 0.0
            for j in range(s.species):
                entry += s.powers[b, j] * s.powers[k, j] * s.amounts[j]
            for i in range(b):
                entry -= s.factors[b, i] * s.factors[i, k]
            s.factors[b, k] = entry if k > b else 1.0 / entry
            if k > b:
                s.factors[k, b] = entry * s.factors[b, b]


@compiled
def _divide(s: Speciation, step: Vector) -> None:
    """Its part for the basis, by G."""
    for b in range(s.totals):
        for i in range(b):
            step[b] -= s.factors[b, i] * step[i]
    for b in range(s.totals - 1, -1, -1):
        for k in range(b + 1, s.totals):
            step[b] -= s.factors[b, k] * step[k]
        step[b] *= s.factors[b, b]


@compiled
def _respond(s: Speciation, step: Vector) -> None:
    """From changes of T' and of the factors' logarithms, to the change of ln z that keeps the balances."""
    for v in range(s.totals, s.variables):
        if step[v] != 0.0:
            for j in range(s.species):
                gained = s.amounts[j] * step[v] * s.powers[v, j]
                for b in range(s.totals if gained != 0.0 else 0):
                    step[b] -= s.powers[b, j] * gained
    _divide(s, step)


@compiled
def _set_newton_step(s: Speciation) -> float:
    """The most that it changes any ln c. That is not finite if a concentration is out of a double's range."""
    for j in range(s.species):
        s.amounts[j] = math.exp(s.logs[j])
    _factorise(s)
    for v in range(s.variables):
        s.step[v] = 0.0
    for b in range(s.totals):
        s.step[b] = s.targets[b]
        for j in range(s.species):
            s.step[b] -= s.powers[b, j] * s.amounts[j]
    _divide(s, s.step)
    largest = 0.0
    for j in range(s.species):
        change = abs(_change(s, s.step, j))
        largest = max(largest, change) if change == change else math.inf
    return largest


@compiled
def _iterate(s: Speciation) -> bool:
    for iteration in range(_MOST_ITERATIONS):
        s.iterations = iteration + 1
        _set_logs(s)
        if _choose_basis(s):
            _set_powers(s)
            _set_targets(s)
            _set_logs(s)
        largest = _set_newton_step(s)
        if largest < math.inf:
            for b in range(s.totals):
                s.variable_logs[b] += s.step[b] / max(largest, 1.0)
        if largest < _CONVERGED:
            for j in range(s.species):  # not through exp, whose argument has lost digits to its size
                s.amounts[j] += s.amounts[j] * _change(s, s.step, j)
            _factorise(s)
            return True
        if largest > _FAR:
            _set_logs(s)
            if largest < math.inf:
                _search_along_step(s, 1.0 / largest)
            for b in range(s.totals):
                s.variable_logs[b] += _search(s, s.powers[b], s.targets[b])
    return False


@compiled
def _factor(s: Speciation, v: int) -> float:
    if _given(s, v) < _LEAST_FACTOR:
        return _SEED
    return _given(s, v) if _given(s, v) < 1.0 / _LEAST_FACTOR else 1.0 / _SEED


@compiled
def _substitute(s: Speciation, row: Vector, spare: int, i: int) -> None:
    """Write a combination of the totals in use with a spare one, whose multiple of total i is 1 or -1, in its place."""
    row[i] *= s.multiples[spare, i]
    for k in range(s.totals):
        if k != i:
            row[k] -= row[i] * s.multiples[spare, k]


@compiled
def _exchange(s: Speciation, spare: int, i: int) -> None:
    for b in range(s.totals):
        _substitute(s, from_index(s.tableau[b], s.species), spare, i)
    for other in range(s.spares):
        if other != spare:
            _substitute(s, s.multiples[other], spare, i)
    for k in range(s.totals):
        if k != i:
            s.multiples[spare, k] *= -s.multiples[spare, i]
    s.places[i], s.places[s.variables + spare] = s.places[s.variables + spare], s.places[i]


@compiled
def _choose_totals(s: Speciation) -> None:
    """The smallest, since a large one that follows from them has its digits, and a small one would not."""
    for spare in range(s.spares):
        leaving = -1
        largest = abs(_given(s, s.variables + spare))
        for i in range(s.totals):
            if abs(s.multiples[spare, i]) == 1.0 and abs(_given(s, i)) > largest:
                leaving = i
                largest = abs(_given(s, i))
        if leaving >= 0:
            _exchange(s, spare, leaving)


@compiled
def _reset(s: Speciation) -> None:
    for v in range(s.variables):
        s.places[v] = v if v < s.totals else v + s.spares
        for k in range(s.species + s.totals):
            s.tableau[v, k] = s.first_tableau[v, k]
    for spare in range(s.spares):
        s.places[s.variables + spare] = s.totals + spare
        for i in range(s.totals):
            s.multiples[spare, i] = s.first_multiples[spare, i]
    for b in range(s.totals):
        s.basis[b] = s.first_basis[b]
    s.divisor = s.first_divisor
    _set_powers(s)


@compiled
def _start(s: Speciation) -> None:
    """From the last solution of this run, or else with each total in its first basis species."""
    is_cold = s.header[OUTCOME] != SOLVED
    if is_cold:
        _reset(s)
    _choose_totals(s)
    for j in range(s.species):
        s.loans[j] = 0.0
    _set_targets(s)
    for b in range(s.totals if is_cold else 0):
        s.variable_logs[b] = math.log(abs(s.targets[b])) if s.targets[b] != s.seeds[b] else 0.0
    for v in range(s.totals, s.variables):
        s.variable_logs[v] = math.log(_factor(s, v))


@compiled
def _take_out_seeds(s: Speciation) -> int:
    """UNSOLVED if the stand-in for a factor of zero is too large, as where a species goes as its tenth root."""
    is_felt = False
    for v in range(s.variables):
        if v < s.totals:
            s.step[v] = s.seeds[v]
            is_felt |= s.amounts[s.basis[v]] < _FELT * _SEED
        else:
            s.step[v] = 0.0 if _factor(s, v) == _given(s, v) else math.copysign(1.0, 1.0 - _given(s, v))
            is_felt |= s.step[v] != 0.0
    s.is_seeded = int(is_felt)
    if is_felt:
        _respond(s, s.step)
    outcome = SOLVED
    for j in range(s.species):
        owed = _change(s, s.step, j) if is_felt else 0.0
        s.concentrations[j] = 0.0 if owed > _OWED else s.amounts[j]
        if not s.amounts[j] < (_ENDLESS if owed < -_OWED else 1.0 / _LEAST_FACTOR):
            s.culprit = j
            return UNBOUNDED
        if abs(owed) > _OWED and s.amounts[j] > _NOTHING:
            outcome = UNSOLVED
    return outcome


@compiled
def _take_back_loans(s: Speciation) -> None:
    owes = False
    for v in range(s.variables):
        s.step[v] = s.lent[v]
        owes |= s.lent[v] != 0.0
    if owes:
        _divide(s, s.step)
        for j in range(s.species):
            repaid = s.amounts[j] * _change(s, s.step, j)
            s.concentrations[j] -= repaid if abs(repaid) > _FELT * _SEED else 0.0


@compiled
def _unless_seeded(s: Speciation, derivative: float, first: int, second: int) -> float:
    """One that is of the seeds' size is zero, lest a constant seem to matter where it has nothing to act on."""
    size = abs(derivative) * max(s.given[first], 1.0) * max(s.given[second], 1.0)
    return 0.0 if s.is_seeded and size < _FELT * _SEED else derivative


@compiled
def _set_slopes(s: Speciation) -> None:
    """Those by a spare total are zero."""
    for i in range(s.variables + s.spares):
        place = s.places[i]
        response = s.responses[place]
        for v in range(s.variables):
            response[v] = s.tableau[v, s.species + i] / s.divisor if max(v, i) < s.totals else 0.0
        if s.totals <= i < s.variables:
            response[i] = 1.0 / _factor(s, i)
        _respond(s, response)
        for j in range(s.species):
            s.slopes[j, place] = _unless_seeded(s, s.amounts[j] * _change(s, response, j), place, place)


@compiled
def _outcome(s: Speciation) -> int:
    for place in range(s.variables + s.spares):
        is_total = place < s.totals + s.spares
        if is_total and not abs(s.given[place]) < 1.0 / _LEAST_FACTOR:
            return NO_TOTAL
        if not is_total and not s.given[place] >= 0.0:
            s.culprit = place
            s.bad_factor = s.given[place]
            return BAD_FACTOR
    _start(s)
    for _ in range(_MOST_DEEPENINGS):
        if not _iterate(s):
            return UNSOLVED
        outcome = _take_out_seeds(s)
        if outcome != UNSOLVED:
            return outcome
        for v in range(s.totals, s.variables):
            s.variable_logs[v] *= 1.0 if _factor(s, v) == _given(s, v) else 2.0
    return UNSOLVED


def solve(s: Speciation) -> int:
    """The concentrations, and their derivatives by what is given. All are NaN where there is no solution."""
    outcome = _outcome(s)
    if outcome > NO_TOTAL or s.header[OUTCOME] == UNTRIED:
        s.fault = outcome
    s.header[OUTCOME] = outcome
    if outcome == SOLVED:
        _take_back_loans(s)
        _set_slopes(s)
        return outcome
    for j in range(s.species):
        s.concentrations[j] = s.amounts[j] = math.nan
        for place in range(s.variables + s.spares):
            s.slopes[j, place] = math.nan
    return outcome


def curve(s: Speciation, first: int, second: int) -> int:
    """The second derivatives by two of the given values, at the last solution.

    They are taken by z and not by ln z, where terms in the reciprocal of a trace would have to cancel.
    """
    for v in range(s.variables):
        s.step[v] = 0.0
    for j in range(s.species):
        curvature = 0.0
        for v in range(s.variables):
            once = s.amounts[j] * s.responses[first, v] * s.powers[v, j]
            for w in range(s.variables if once != 0.0 else 0):
                curvature += once * s.responses[second, w] * (s.powers[w, j] - (v == w))
        s.curvatures[j] = curvature
        for b in range(s.totals):
            s.step[b] -= s.powers[b, j] * curvature
    _divide(s, s.step)
    for j in range(s.species):
        s.curvatures[j] = _unless_seeded(s, s.curvatures[j] + s.amounts[j] * _change(s, s.step, j), first, second)
    return SOLVED
