"""A plate whose wells share no parameter is fitted well by well.

The loss is then a sum of separate losses, so the wells' optima together are the optimum of the whole, and no well has
to wait for a blank one to settle. The noise is still shared: errors, and the verdict on a well that has not converged
by its own measure, come from the whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.methods.gauss_newton import GAUSS_NEWTON, trouble_of
from kinsym.objective.objective import Objective, Part
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.marquardt import MOST_ITERATIONS, minimise
from kinsym.optimise.structs import NO_START

_MOST_RIVALS = 5

BestEstimate = Callable[[Objective, Options], Estimate]
Fitted = list[tuple[Part, Estimate]]


def run_by_run(objective: Objective, options: Options, best_estimate: BestEstimate) -> Estimate | None:
    """None where the runs must be fitted together. A limit on the iterations is one on those of the whole."""
    plate = objective.plate
    if not plate or plate.shared or options.method != GAUSS_NEWTON.name or options.max_iterations is not None:
        return None
    parts = [objective.part(index) for index, own in enumerate(plate.locals) if len(own)]
    fit = partial(_fit, best_estimate, options)
    wells = [part.objective for part in parts]
    searched = np.isnan(objective.parameters.start).any() or (options.starts or 1) > 1
    estimates = run_all(fit, wells, options, "runs") if searched else map(fit, wells)
    fitted = [(part, estimate) for part, estimate in zip(parts, estimates, strict=True) if estimate]
    if not fitted or (whole := _together(objective, fitted)) is None:
        return None
    whole.rivals = _rivals(objective, whole, fitted)
    if searches := [each.extras["search"] for _, each in fitted if "search" in each.extras]:
        whole.extras["search"] = _least_sure(objective, searches, whole.rivals)
    return whole


def _fit(best_estimate: BestEstimate, options: Options, well: Objective) -> Estimate | None:
    try:
        return best_estimate(well, options) if well.points else None
    except FitError:  # such as that nothing reacts in a blank, which is no fault of the plate's
        return None


def _together(objective: Objective, fitted: Fitted) -> Estimate | None:
    start = objective.parameters.start.copy()
    values = start.copy()
    settled = np.zeros(len(values), dtype=bool)
    for (_, own), estimate in fitted:
        start[own] = estimate.history[0].values
        values[own] = estimate.values
        settled[own] = estimate.converged
    start, values = (_completed(objective, each) for each in (start, values))
    minimum = minimise(objective, values, held=settled, near=True)
    if minimum.status == NO_START:
        return None
    trouble = trouble_of(objective, minimum, MOST_ITERATIONS, False)
    history = [Iterate(start, math.nan), Iterate(minimum.values, minimum.loss)]
    return Estimate(minimum.values, minimum.loss, not trouble, history, trouble)


def _completed(objective: Objective, values: Floats) -> Floats:
    """A well that could not be fitted alone begins where the others are."""
    quantities = np.array(objective.parameters.quantities)
    for name in set(quantities[np.isnan(values)]):
        if len(known := values[(quantities == name) & ~np.isnan(values)]):
            values = np.where((quantities == name) & np.isnan(values), np.median(known), values)
    return values


def _rivals(objective: Objective, whole: Estimate, fitted: Fitted) -> list[Estimate]:
    """The best of the wells' other optima, each with the rest of the plate as it is."""
    rises = [(rival.loss - estimate.loss, part, rival) for part, estimate in fitted for rival in estimate.rivals]
    if not rises:
        return []
    most = objective.noise.threshold(max(objective.dof(0), 1)) * objective.variance(whole.loss, 0)
    best = sorted((each for each in rises if each[0] <= most), key=lambda each: each[0])[:_MOST_RIVALS]
    ends = (Iterate(part.within(whole.values, rival.values), whole.loss + rise) for rise, part, rival in best)
    return [Estimate(end.values, end.loss, True, [end]) for end in ends]


def _least_sure(objective: Objective, searches: list[dict[str, Any]], rivals: list[Estimate]) -> dict[str, Any]:
    """The record of the search in which the smallest share of the starts reached the best."""
    names = objective.parameters.names
    others = [{"ssq": each.loss, "parameters": dict(zip(names, each.values.tolist(), strict=True))} for each in rivals]
    return min(searches, key=lambda each: each["reached_best"] / each["starts"]) | {"other_optima": others}
