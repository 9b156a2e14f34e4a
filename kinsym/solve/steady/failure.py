"""Why there is no steady state, in a chemist's words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kinsym.language.mechanism import Mechanism
from kinsym.solve.steady.structs import Steady
from kinsym.solve.structs import Run
from kinsym.symbolic.transforms.changing import state_of

if TYPE_CHECKING:
    from kinsym.solve.system import System

_NOTICEABLE = 1e-6  # of a species' size: less may be the integrator's error
_TO_AND_FRO = 1.2  # times its range: a species that has both risen and fallen so far has turned more than once


def cause_of_failure(system: System, run: Run) -> str:
    kernels = system.kernels
    solver = run.solver
    steady: Steady = vars(solver)["steady_workspace"]
    if steady.endless >= 0:
        return (
            f"{kernels.formulas[steady.endless]} has no value at the steady state, for its formula keeps changing "
            "with t. Read it at a finite time, or take t out of it."
        )
    names = [kernels.states[row] for row in steady.balances.species]
    if solver.steps > run.most_steps:
        return (
            f"no steady state was reached in {run.most_steps:,} steps, by t = {solver.t:.6g}. If a very slow step "
            "is still going on, leave it out; or read at a finite time."
        )
    behaviour, remedy = _behaviour(system.mechanism, steady, names)
    if solver.holding:
        return f"there is no steady state to begin at: {behaviour}. {remedy}give the initial concentrations instead."
    return f"there is no steady state: {behaviour}. {remedy}read it at a finite time."


def _behaviour(mechanism: Mechanism, steady: Steady, names: list[str]) -> tuple[str, str]:
    """What keeps changing and how, and the first half of a remedy."""
    course = steady.course
    sizes = np.where(steady.balances.sizes > 0, steady.balances.sizes, np.inf)
    is_shown = np.array([not name.startswith("\n") for name in names], dtype=bool)
    ranges = course.highs - course.lows
    turns = np.minimum(course.rises, course.falls) > _TO_AND_FRO * ranges
    swings = np.where(turns, ranges / sizes, 0.0)
    drifts = (course.rises - course.falls) / sizes
    volume = mechanism.vessel and state_of(mechanism.vessel.volume)
    if volume in names and drifts[names.index(volume)] > _NOTICEABLE:
        return "the vessel fills without end", "End the feed, match it with a drain, or "
    if swings.max(initial=0.0) > _NOTICEABLE:
        i = int(np.argmax((swings > _NOTICEABLE) * (swings + is_shown)))
        return f"{_called(names[i])} keeps oscillating", "Check the constants, or "
    if drifts.max(initial=0.0) > _NOTICEABLE:
        i = int(np.argmax(np.where(drifts > _NOTICEABLE, course.highs, -np.inf)))
        return f"{_called(names[i])} grows without limit", "Add a step that removes it, or "
    if drifts.min(initial=0.0) < -_NOTICEABLE:
        return f"{_called(names[int(np.argmin(drifts))])} keeps falling", "Check its rates, or "
    return "a rate or a condition keeps changing with t", "Make it constant in the end, or "


def _called(state: str) -> str:
    """A hidden one is a total of equilibria, since values change by no rate."""
    return f"the total {state[1:]}" if state.startswith("\n") else f"[{state}]"
