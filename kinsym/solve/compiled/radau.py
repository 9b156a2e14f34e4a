"""Radau IIA collocation: implicit, L-stable, of order 2 s - 1 with s stages.

The stages' increments Z solve inverse(A) Z = h F(y + Z), where A is the method's matrix and F is f at every stage. In
the eigenvectors of inverse(A), the simplified Newton iteration falls apart into one system (eigenvalue - h J) for each
conjugate pair; s is even, so there are only pairs. One set of factors serves the state and all its sensitivities,
which are iterated together. `sparse_lu` solves those systems, or `real_lu` for a large network whose factors fill in.

Z and its corrections hold the stages of each pack of a block side by side, so a wide pack is two stages or one pair.

The error is estimated from the defect of the collocation polynomial u, f(u) - u', passed through the same factors so
that stiff components do not inflate it.

Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8, for the iteration and the step's control.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, filled, packs, total, wide_packs, wide_zeros
from kinsym.solve.compiled.blocks import squared_norm, weigh
from kinsym.solve.compiled.collocation import (
    ALL_NODES,
    FROM_PAIRS,
    NODES,
    PAIRS,
    PROBE_DERIVATIVE,
    PROBE_VALUE,
    PROBES,
    REAL_SHIFT,
    SLOPES_TO_PAIRS,
    TO_DENSE,
    TO_PAIRS,
    S,
)
from kinsym.solve.compiled.halves import doubled, folded, joined
from kinsym.solve.compiled.sparse_lu import factorise, substitute
from kinsym.solve.structs import DIVERGED, DONE, ROUNDED, Solver

# The defect at the start overstates the polynomial's error about tenfold, and the error at the step's end by far more.
_LENIENCE_NEAR_OUTPUTS = 8.0
_LENIENCE = 30.0

_NEAR_OUTPUT = 3.0  # steps
_LEAST_TOLERANCE = 1e-13  # below it, the defect is rounding

# Newton's iteration.
_NEWTON_SHARE = 0.1  # of the tolerance, so that what is left unconverged does not pass for truncation error
_LOOSEST_NEWTON = 1e-2  # a looser tolerance is not followed: the stages must still solve their equations
_NEWTON_ROUNDING = 2e-14  # corrections cannot be relied on to fall below it
_LEAST_CONTRACTION = 0.01  # one lucky ratio does not predict the next
_HOPELESS = 100.0  # times what is allowed: give up if the iterations left would not come this near
_BLOWN_UP = 1e30  # a correction that no iteration comes back from
_WORTH_A_LEAD = 5  # packs in a row: an iteration on the first alone then costs under half of one on them all
_MOST_ITERATIONS = 10  # past it, a shorter step is cheaper
_SLOW_ITERATIONS = 7  # after so many, a longer step would probably not converge

# The step's length.
_SAFETY = 0.8  # aim below the predicted step, for a rejection wastes a factorisation
_MOST_GROWTH = 6.0  # this and the next: the estimate says little about a very different step
_LEAST_FACTOR = 0.1
_LEAST_TREND = 0.8  # this and the next: the trend rests on only two steps
_MOST_TREND = 1.3
_UNCONVERGED_FACTOR = 0.4  # mild, for the prediction may be to blame
_NEARER_HORIZON = 1e-2  # the pivots tell only that something grows, and not how fast
_TINY_ERROR = 1e-30  # keeps the factor finite after an exact step
_MOST_ROUNDINGS = 10_000  # factorisations lost in a run: each shortens the step, so by then the run has no end
_MOST_REJECTIONS = 200  # in a row: by then no step will do


@compiled
def _predict(solver: Solver, h: float) -> None:
    """Continue the last step's polynomial, if there is one."""
    size = solver.species * solver.width
    increments = wide_packs(solver.radau.increments)
    dense = packs(solver.dense)
    if solver.dense_terms != S:
        for e in range(PAIRS * size):
            increments[e] = wide_zeros()
        return
    for pair in range(PAIRS):
        x = 1.0 + joined(NODES[2 * pair], NODES[2 * pair + 1]) * (h / solver.taken)
        for e in range(size):
            accumulated = wide_zeros()
            beyond = joined(1.0, 1.0)
            at_end = 1.0
            for term in range(S):
                beyond *= x - ALL_NODES[term]
                at_end *= 1.0 - ALL_NODES[term]
                accumulated += (beyond - at_end) * doubled(dense[term * size + e])
            increments[PAIRS * e + pair] = accumulated


@compiled
def _stride(solver: Solver) -> int:
    """From one pack of a block to the next that is wanted."""
    return solver.width if solver.leading else 1


@compiled
def _factorise_here(solver: Solver, h: float) -> None:
    """With the Jacobian at the point where the rates were last evaluated."""
    radau = solver.radau
    partials = solver.rates.partials.weights
    assembly = radau.assembly
    for slot in range(assembly.rows):
        element = 0.0
        for e in range(assembly.starts[slot], assembly.starts[slot + 1]):
            element += assembly.weights[e] * partials[assembly.columns[e]]
        radau.jacobian[slot] = h * element
    radau.grows = 0
    if radau.factorise:
        call(radau.factorise, solver)
    else:
        factorise(solver)
    solver.factorisations += 1


@compiled
def _solve(solver: Solver, is_estimate: int) -> None:
    """The corrections in place: for every pair, or only the first `width` wide packs of each row, by the first."""
    radau = solver.radau
    width = solver.width
    for e in range(PAIRS * width * solver.species, PAIRS * width * radau.size):  # the pools' equations hold already
        wide_packs(radau.corrections)[e] = wide_zeros()
    if radau.solve:
        call(radau.solve, solver, is_estimate)
    else:
        groups = (width + PAIRS - 1) // PAIRS if is_estimate else 1 if solver.leading else width
        substitute(radau, width, groups, 1 - is_estimate)


@compiled
def _evaluate_stages(solver: Solver, h: float, refactorise: bool) -> None:
    radau = solver.radau
    state = packs(solver.state)
    trial = packs(solver.arguments[1])
    increments = packs(radau.increments)
    for stage in range(S):
        for e in range(0, solver.species * solver.width, _stride(solver)):
            trial[e] = state[e] + increments[S * e + stage]
        call(solver.derivative, solver, solver.t + NODES[stage] * h, trial, packs(radau.slopes[stage]))
        if refactorise and stage == S // 2:  # the Jacobian from mid-step is the closest to all the stages' own
            _factorise_here(solver, h)


@compiled
def _set_residuals(solver: Solver, h: float) -> None:
    """h F - inverse(A) Z in the eigenvectors, where the corrections will be."""
    radau = solver.radau
    size = solver.species * solver.width
    residuals = wide_packs(radau.corrections)
    for e in range(0, size, _stride(solver)):
        first = second = third = wide_zeros()
        for k in range(S):
            slope = h * doubled(packs(radau.slopes)[k * size + e])
            first += joined(TO_PAIRS[0, k], TO_PAIRS[1, k]) * slope
            second += joined(TO_PAIRS[2, k], TO_PAIRS[3, k]) * slope
            third += joined(TO_PAIRS[4, k], TO_PAIRS[5, k]) * slope
            increment = doubled(packs(radau.increments)[S * e + k])
            first -= joined(SLOPES_TO_PAIRS[0, k], SLOPES_TO_PAIRS[1, k]) * increment
            second -= joined(SLOPES_TO_PAIRS[2, k], SLOPES_TO_PAIRS[3, k]) * increment
            third -= joined(SLOPES_TO_PAIRS[4, k], SLOPES_TO_PAIRS[5, k]) * increment
        residuals[PAIRS * e] = first
        residuals[PAIRS * e + 1] = second
        residuals[PAIRS * e + 2] = third


@compiled
def _apply_corrections(solver: Solver) -> None:
    """Leaves the step's end in `next`, and the size of the change over all the stages in `error`."""
    radau = solver.radau
    increments = wide_packs(radau.increments)
    for e in range(0, solver.species * solver.width, _stride(solver)):
        first = second = third = wide_zeros()
        for k in range(S):
            correction = doubled(packs(radau.corrections)[S * e + k])
            first += joined(FROM_PAIRS[0, k], FROM_PAIRS[1, k]) * correction
            second += joined(FROM_PAIRS[2, k], FROM_PAIRS[3, k]) * correction
            third += joined(FROM_PAIRS[4, k], FROM_PAIRS[5, k]) * correction
        increments[PAIRS * e] += first
        increments[PAIRS * e + 1] += second
        increments[PAIRS * e + 2] += third
        packs(solver.next)[e] = packs(solver.state)[e] + packs(radau.increments)[S * e + S - 1]
        packs(solver.error)[e] = (folded(first) + folded(second) + folded(third)) * (1.0 / S)


@compiled
def _iterate(solver: Solver, h: float) -> int:
    """Newton's iteration. Returns how many it took, or 0 if it does not converge."""
    allowed = max(_NEWTON_SHARE * min(solver.tolerance, _LOOSEST_NEWTON), _NEWTON_ROUNDING)
    last = 0.0
    _predict(solver, h)
    # Correcting the sensitivities is in vain while the state is far out, so where they are many it takes a lead.
    first = 0 if solver.width >= _WORTH_A_LEAD else 1
    for iteration in range(first, _MOST_ITERATIONS + 1):
        solver.leading = int(iteration == 0)
        _evaluate_stages(solver, h, iteration == first)
        _set_residuals(solver, h)
        _solve(solver, 0)
        _apply_corrections(solver)
        if solver.leading:
            continue
        if iteration <= 2:
            weigh(solver)
        change = math.sqrt(squared_norm(solver, packs(solver.error)))
        if change <= allowed:
            return iteration
        if iteration > 1:
            contraction = max(change / last, _LEAST_CONTRACTION)
            if change * contraction < allowed * (1.0 - contraction):
                return iteration
            # The sensitivities lag the state by an iteration, so the first ratio is no reason to give up.
            if iteration > 2 and not change * contraction ** (_MOST_ITERATIONS - iteration) < _HOPELESS * allowed:
                return 0
        if not change < _BLOWN_UP:
            return 0
        last = change
    return 0


@compiled
def _squared_defect(solver: Solver, h: float, probe: int) -> float:
    radau = solver.radau
    width = solver.width
    increments = packs(radau.increments)
    slope = packs(solver.error) if probe else packs(solver.slope)
    if probe:
        for e in range(solver.species * width):
            point = packs(solver.state)[e]
            for stage in range(S):
                point += PROBE_VALUE[probe, stage] * increments[S * e + stage]
            packs(solver.trial)[e] = point
        call(solver.derivative, solver, solver.t + PROBES[probe] * h, packs(solver.trial), slope)
    for i in range(solver.species):
        for e in range(i * width, (i + 1) * width):
            defect = h * slope[e]
            for stage in range(S):
                defect -= PROBE_DERIVATIVE[probe, stage] * increments[S * e + stage]
            wide_packs(radau.corrections)[e + (PAIRS - 1) * i * width] = joined(defect, 0.0)
    # A decay that was passed over shows in full. Each step of the opening damps it, and one more solve does as much.
    dampings = 0 if probe else solver.opening
    for _ in range(1 + dampings):
        _solve(solver, 1)
    squares = filled(0.0)
    for i in range(solver.species):
        for e in range(i * width, (i + 1) * width):
            at = 2 * (e + (PAIRS - 1) * i * width)
            real = packs(radau.corrections)[at] * packs(solver.weights)[e]
            imaginary = packs(radau.corrections)[at + 1] * packs(solver.weights)[e]
            squares += real * real + imaginary * imaginary
    return total(squares) * math.pow(REAL_SHIFT, 2.0 * dampings)


@compiled
def _estimate_error(solver: Solver, h: float, probe: int) -> float:
    if probe:
        lenience = 1.0
    elif solver.t + _NEAR_OUTPUT * h > solver.wants_dense:
        lenience = _LENIENCE_NEAR_OUTPUTS
    else:
        lenience = _LENIENCE
    return math.sqrt(_squared_defect(solver, h, probe)) / max(lenience * solver.tolerance, _LEAST_TOLERANCE)


@compiled
def _leave_polynomial(solver: Solver) -> None:
    size = solver.species * solver.width
    increments = packs(solver.radau.increments)
    dense = packs(solver.dense)
    for e in range(size):
        for term in range(S):
            accumulated = filled(0.0)
            for stage in range(term + 1):
                accumulated += TO_DENSE[term, stage] * increments[S * e + stage]
            dense[term * size + e] = accumulated
    for term in range(S):
        solver.nodes[term] = ALL_NODES[term]
    solver.dense_terms = S


@compiled
def _growth(solver: Solver, h: float, error: float) -> float:
    """Gustafsson's controller: where the steps have been lengthening, as they do in a long decay, expect more of it."""
    factor = _SAFETY * math.pow(error, -1.0 / (S + 1))
    if solver.dense_terms == S and error <= 1.0:
        trend = h / solver.taken * math.pow(solver.radau.last_error / error, 1.0 / (S + 1))
        factor *= min(max(trend, _LEAST_TREND), _MOST_TREND)
    return factor


@compiled
def _is_too_bold(solver: Solver, h: float) -> bool:
    """Whether a first step among traces has left something that grows within its horizon, which then comes nearer."""
    if solver.opening and h > solver.cautious:
        _factorise_here(solver, REAL_SHIFT * solver.horizon)
        if solver.radau.grows:
            solver.horizon *= _NEARER_HORIZON
            return True
    solver.cautious = math.inf
    solver.opening = max(solver.opening - 1, 0)
    return False


def step(solver: Solver) -> int:
    h = solver.h
    most_growth = 1.0 if solver.opening else _MOST_GROWTH  # traces that have just left zero rise steeply
    for rejections in range(_MOST_REJECTIONS):
        roundings = solver.roundings
        iterations = _iterate(solver, h)
        if solver.roundings > _MOST_ROUNDINGS:
            return ROUNDED
        if iterations == 0 or solver.roundings > roundings:  # false factors make any step look converged
            solver.dense_terms = 0
            factor = _UNCONVERGED_FACTOR
        else:
            error = _estimate_error(solver, h, 0)
            if error <= 1.0 and solver.t + h > solver.wants_dense:
                error = max(_estimate_error(solver, h, 1), error)
            factor = _growth(solver, h, error + _TINY_ERROR)
            if error <= 1.0:
                call(solver.derivative, solver, solver.t + h, packs(solver.next), packs(solver.next_slope))
                if _is_too_bold(solver, h):
                    h = max(_NEARER_HORIZON * h, solver.cautious)
                    continue
                _leave_polynomial(solver)
                solver.taken = h
                solver.h = h * min(factor, most_growth if iterations < _SLOW_ITERATIONS else 1.0)
                solver.radau.last_error = error
                return DONE
        solver.rejections += 1
        # A second failure shows a transient or a kink, where the error does not fall with the order of the method.
        factor = factor if factor > _LEAST_FACTOR else _LEAST_FACTOR  # not max(): the factor may be NaN
        h = h * (factor * factor if rejections else factor)
        most_growth = 1.0
    return DIVERGED
