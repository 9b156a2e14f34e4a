"""From the mechanism's starts, or from none, to the best optimum."""

from __future__ import annotations

import numpy as np

from kinsym.estimate.methods import run_method
from kinsym.estimate.outcome import Estimate
from kinsym.estimate.problem import Problem


def best_estimate(problem: Problem) -> Estimate:
    parameters = problem.parameters
    start = parameters.start
    if np.isnan(start).any():
        start = np.where(np.isnan(start), np.clip(1.0, parameters.lower, parameters.upper), start)
    return run_method(problem, start)
