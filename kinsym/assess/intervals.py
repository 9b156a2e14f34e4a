"""95 % intervals, by the method that the options name."""

from __future__ import annotations

import numpy as np

from kinsym.arrays import Floats
from kinsym.assess.fit import Fit


def intervals_of(fit: Fit) -> Floats:
    """Parameters x (low, high). NaN or an infinity is no limit."""
    if fit.problem.options.intervals == "profile":
        from kinsym.assess.profile import profiles_of

        return np.array([profile.interval for profile in profiles_of(fit, fit.names)])
    if fit.problem.options.intervals == "bootstrap":
        from kinsym.assess.bootstrap import bootstrap_intervals

        return bootstrap_intervals(fit)
    return fit.linear_intervals
