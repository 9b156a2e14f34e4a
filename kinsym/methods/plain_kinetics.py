"""For the methods that work on the rate equations themselves, and so know only reactions that run in time."""

from __future__ import annotations

import numpy as np

from kinsym.base.errors import FitError
from kinsym.objective.objective import Objective


def require_plain_kinetics(objective: Objective, method: str, reason: str) -> None:
    mechanism = objective.system.mechanism
    runs = objective.experiments
    present = {
        "a series, which has no time": any(run.series for run in runs),
        "a reading at the time inf": any(np.isinf(run.times).any() for run in runs),
        "equilibria": mechanism.equilibria,
        "a vessel": mechanism.vessel,
        "events": mechanism.events,
        "an input": mechanism.logged,
        "a start from a steady state": mechanism.settling,
        "the instrument's response": mechanism.response,
    }
    if what := next((name for name, found in present.items() if found), None):
        raise FitError(f"{method} cannot take {what}: {reason}. Use method='gauss-newton'.")
