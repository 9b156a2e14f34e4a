"""A fit from given starts, whose response may miss the rise, as a chirp that starts at 0 does.

From there a descent tends to widen the response until it covers the chirp, and to spend a lifetime on the rest. So the
response is also started on the rise, and the fit goes on from whichever start does best on a part of the data.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from kinsym.base.options import Options
from kinsym.base.text import listed
from kinsym.methods import METHODS
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.search.pulse.placing import placed_by, placed_pulse, plainly_on_the_rise

_POINTS = 4  # about the rise: beside an artefact, there are optima less than a width apart
_MOST_NUDGES = 4
_BETTER = 1e-4  # of the loss: what a loose fit may leave


def from_rough_starts(objective: Objective, options: Options) -> Estimate:
    method = METHODS[options.method]
    start = objective.parameters.start
    as_given = options.starts == 1 or options.max_iterations == 0 or options.prior is not None
    if as_given or not placed_by(objective).any() or plainly_on_the_rise(objective, start):
        return method.estimate(objective, start, options)
    pulse = placed_pulse(objective)
    if pulse is None or not pulse.missed:
        return method.estimate(objective, start, options)

    from kinsym.search.loose_fit import loose_fit
    from kinsym.search.scales.design import design
    from kinsym.search.thinning import thinned

    points = design(objective, _POINTS, np.random.default_rng(options.seed), pulse)
    loose = loose_fit(thinned(objective, pulse.onsets), points, options.max_iterations)
    attempt, point = min(((loose(each), each) for each in points), key=lambda pair: pair[0].loss)
    # At a tie the rise wins: on all the data, the given start need not get as far as it did on a part.
    if not attempt.loss < loose(start).loss * (1 + _BETTER):
        return method.estimate(objective, start, options)
    for _ in range(_MOST_NUDGES if objective.spectral.artefact else 0):
        nearby = min(map(loose, pulse.about(attempt.values)), key=lambda each: each.loss, default=attempt)
        if not nearby.loss < attempt.loss * (1 - _BETTER):
            break
        attempt = nearby
    goes_on = options.method == "gauss-newton" and options.max_iterations is None
    estimate = method.estimate(objective, attempt.values if goes_on else point, options)
    names = listed(list(dict.fromkeys(compress(objective.parameters.quantities, pulse.placed))))
    estimate.remarks.append(
        f"The response's starts missed the rise of the readings, so the data gave those of {names}."
    )
    return estimate
