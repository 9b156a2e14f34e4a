"""From the mechanism's starts, or from none, to the best optimum."""

from __future__ import annotations

import math
from dataclasses import replace

from kinsym.base.options import Options
from kinsym.methods import METHODS
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.twins import in_order_of


def best_estimate(objective: Objective, options: Options) -> Estimate:
    method = METHODS[options.method]
    start = objective.parameters.start
    complete = not any(map(math.isnan, start.tolist()))
    if (complete and options.starts in (None, 1)) or (
        method.needs_start and not method.needs_start(objective, options)
    ):
        if complete and objective.system.mechanism.response:
            from kinsym.search.pulse.rough_starts import from_rough_starts

            estimate = from_rough_starts(objective, options)
        else:
            estimate = method.estimate(objective, start, options)
    else:
        from kinsym.search.conclusion import from_one_guess, from_search

        estimate = (from_one_guess if options.starts == 1 else from_search)(objective, options)
    # A method with errors of its own keeps to the starts' side by itself, and given absorptivities choose a side too.
    if not complete or estimate.covariance is not None or options.absorptivities is not None:
        return estimate
    ordered = in_order_of(start, objective, estimate)
    return estimate if ordered is estimate else replace(ordered, findings=estimate.findings)
