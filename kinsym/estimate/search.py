"""From the mechanism's starts, or from none, to the best optimum."""

from __future__ import annotations

import math

from kinsym.estimate.methods import needs_start, run_method
from kinsym.estimate.outcome import Estimate
from kinsym.estimate.problem import Problem


def best_estimate(problem: Problem) -> Estimate:
    start, starts = problem.parameters.start, problem.options.starts
    complete = not any(map(math.isnan, start.tolist()))
    if (complete and starts in (None, 1)) or not needs_start(problem):
        return run_method(problem, start)
    from kinsym.estimate.starts.verdict import from_one_guess, from_search

    return from_one_guess(problem) if starts == 1 else from_search(problem)
