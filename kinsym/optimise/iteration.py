"""The outer loop of every method that is not Marquardt's: where it may begin, and when it has settled."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, SolveError
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Iterate

# A cycle has settled when it gains less than this share of the loss, beside so much of the loss's uncertainty. Errors
# of the solver largely cancel between neighbouring points, so gains well within the uncertainty are still real.
_SETTLED = 1e-11
_SHARE_OF_UNCERTAINTY = 1e-2
_MOST_NAMED = 8


def iterate(objective: Objective, history: list[Iterate], cycle: Callable[[], float], allowed: int) -> bool:
    """Repeat a cycle until it gains nothing, or `history` has `allowed` iterates after its first. Whether it settled.

    The cycle appends its iterates, and returns its gain: infinite if it knows that it is not done.
    """
    while len(history) <= allowed:
        gain = cycle()
        loss = history[-1].loss
        if loss < math.inf and gain <= _SETTLED * loss + _SHARE_OF_UNCERTAINTY * objective.uncertainty(loss):
            return True
    return False


def starting_loss(objective: Objective, start: Floats) -> float:
    loss = objective.loss(start)
    if loss == math.inf:
        raise unusable_start(objective, start)
    return loss


def unusable_start(objective: Objective, start: Floats) -> FitError:
    named = zip(objective.parameters.names[:_MOST_NAMED], start, strict=False)
    at = ", ".join(f"{name} = {value:.4g}" for name, value in named)
    try:
        trajectories = objective.trajectories(start)
    except SolveError as error:
        return FitError(f"{error} That is at the starting values ({at}), so other starts may also help.")
    for experiment, trajectory in zip(objective.experiments, trajectories, strict=True):
        if (table := experiment.table) is None:
            continue
        broken = ~(np.isfinite(trajectory.values) & np.isfinite(trajectory.derivatives).all(axis=2))
        for name, readings in zip(table.names, table.values.T, strict=True):
            if (bad := broken[:, objective.system.rows[name]] & ~np.isnan(readings)).any():
                return FitError(
                    f"{objective.system.mechanism.source}: {name} has no finite value at "
                    f"{experiment.place_of(int(bad.argmax()))} with the starting values ({at}). Look in its formula "
                    "for a division by zero or a log of zero, and change the starts or leave out that "
                    f"{'row' if experiment.series else 'time'}."
                )
    return FitError(f"The model is too far from the data to compute with at the starting values ({at}). Change them.")
