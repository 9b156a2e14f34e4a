"""Marquardt's iteration under a Pilot. See `kinsym.search.pilot`."""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled
from kinsym.optimise.structs import GOING, OUT_OF_ITERATIONS, STALLED
from kinsym.search.pilot import WINDOW, Pilot
from kinsym.solve.structs import DONE, NEEDS_STIFF

_HORIZON = 12.0  # windows, at the pace of the last, within which a descent must be able to reach the ceiling
_FEWEST_ITERATIONS = 4  # before that, a run of rejections only shows that the first steps were too long
_OF_THE_WAY = 0.3  # the most that may be left of the way home: a twin may be near, but a fit to it comes no nearer
_ROUGH_TOLERANCE = 1e-3  # of the integrator, far from an optimum
_ROUGH_MISFIT = 0.3  # of the descent's data norm, and so 0.3 % of the signal: a smaller misfit needs better than that
_WORK_BETWEEN_PAUSES = 20_000  # integrator steps; Python then gets its turn to notice Ctrl-C


@compiled
def _has_returned(pilot: Pilot) -> bool:
    distance = 0.0
    for j in range(pilot.watched):
        distance = max(distance, abs(pilot.descent.values[j] - pilot.home[j]) * pilot.nearness[j])
    if pilot.descent.evaluations == 1:
        pilot.home_radius = min(1.0, _OF_THE_WAY * distance)
    return distance < pilot.home_radius


@compiled
def _verdict(pilot: Pilot) -> int:
    descent = pilot.descent
    pilot.lowest = min(pilot.lowest, descent.loss)
    slot = descent.evaluations % WINDOW
    gain = pilot.recent[slot] - pilot.lowest
    pilot.recent[slot] = pilot.lowest
    pilot.steps += descent.trial.work - pilot.outputs
    if pilot.lowest < 0.5 * pilot.milestone:
        pilot.milestone = pilot.lowest
        pilot.steps = 0
    if _has_returned(pilot):
        pilot.returned = 1
        return STALLED
    creeping = gain < pilot.trifle * pilot.lowest
    hopeless = _HORIZON * gain < pilot.lowest - pilot.ceiling
    if (creeping or hopeless) and descent.iterations >= _FEWEST_ITERATIONS:
        return STALLED
    return OUT_OF_ITERATIONS if pilot.steps > pilot.allowance else GOING


def steer(pilot: Pilot) -> int:
    """As `descend`: evaluate and decide until the end, a pause (GOING), or a solver that needs equipping."""
    descent = pilot.descent
    trial = descent.trial
    descent.data_norm = pilot.data_norm
    status = GOING
    work = 0
    while status == GOING and work < _WORK_BETWEEN_PAUSES:
        if trial.tolerance > descent.tolerance:
            rough = pilot.lowest > (_ROUGH_MISFIT * pilot.data_norm) ** 2
            trial.tolerance = _ROUGH_TOLERANCE if rough else descent.tolerance
        trial.work = 0
        solved = call(descent.evaluate, descent.context)
        if DONE < solved <= NEEDS_STIFF:
            return solved
        if solved != DONE:
            trial.loss = math.nan
        work += trial.work
        status = call(pilot.advance, descent)
        if status == GOING:
            status = _verdict(pilot)
    return status
