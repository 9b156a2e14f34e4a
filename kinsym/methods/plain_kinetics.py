"""For the methods that work on the rate equations themselves, and so know only reactions that run in time."""

from __future__ import annotations

import numpy as np

from kinsym.base.errors import FitError
from kinsym.language.mechanism import beyond_reactions
from kinsym.objective.objective import Objective


def require_plain_kinetics(objective: Objective, method: str, reason: str) -> None:
    runs = objective.experiments
    found = ["a series, which has no time"] * any(run.series for run in runs)
    found += ["a reading at the time inf"] * any(np.isinf(run.times).any() for run in runs)
    found += beyond_reactions(objective.system.mechanism)
    if found:
        raise FitError(f"{method} cannot take {found[0]}: {reason}. Use method='gauss-newton'.")
