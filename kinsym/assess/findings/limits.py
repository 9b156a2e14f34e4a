"""Say on which side the data set no limit to a parameter, and whether that is because a step is too fast or too slow.

The advice rests on the step's own pace against the times of the readings, and not on the parameter's spelling.
"""

from __future__ import annotations

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Integers
from kinsym.base.text import listed
from kinsym.optimise.coordinates import coordinates_of
from kinsym.optimise.processes import paces_of

FAST, SLOW = "fast", "slow"
TO_DESIGN = " kinsym design finds the run that would tell most."
_MOSTLY_OVER = 1.0  # lifetimes at the first reading
_BARELY_BEGUN = 1.0  # lifetimes at the last
_FURTHER = 0.3  # in a logarithm: the move that shows which way a pace goes
_CHANGES = 1.05  # over that move


def extreme_pace(fit: Fit, members: Integers, powers: np.ndarray | None = None) -> str | None:
    """FAST or SLOW if the steps that these parameters set are so; and, given an open way, become more so along it."""
    paces = paces_of(fit.precise, fit.values, members.tolist())
    faster = slower = np.ones(len(paces), dtype=bool)
    if powers is not None:
        part = fit.precise.part_with(np.flatnonzero(powers))
        further = coordinates_of(part.objective, fit.values[part.own]).moved(_FURTHER * powers[part.own])
        further = part.within(fit.values, further)
        if (there := paces_of(fit.precise, further, members.tolist())).shape == paces.shape:
            faster = (there[:, 0] > _CHANGES * paces[:, 0]) | (paces[:, 0] == np.inf)
            slower = _CHANGES * there[:, 1] <= paces[:, 1]
    if faster.any() and (paces[faster, 0] > _MOSTLY_OVER).all():
        return FAST
    return SLOW if slower.any() and (paces[slower, 1] < _BARELY_BEGUN).all() else None


def no_limit(fit: Fit, members: Integers, upper: bool, pace: str | None, has_error: bool = False) -> str:
    names = listed([fit.names[j] for j in members])
    side, other, beyond = ("upper", "lower", "larger") if upper else ("lower", "upper", "smaller")
    if has_error:
        opening = (
            f"At 95 % the data set no {side} limit to {names}, so the standard error holds only near the value shown."
        )
    else:
        opening = f"The data set no {side} limit to {names}: any {beyond} value fits as well."
    advice = {
        FAST: "The step is too fast to follow. Measure at earlier times, or take it as instantaneous",
        SLOW: "The step is too slow to show in this time, or absent. Measure for longer",
        None: "Measure under other conditions, or fix it with '=' at a value that you know",
    }[pace]
    spectrum = ", or give a spectrum with known" if fit.objective.mixtures and (has_error or pace == SLOW) else ""
    how = "quote the interval" if has_error else f"intervals='profile' gives the {other} limit"
    return f"{opening} {advice}{spectrum}; {how}."
