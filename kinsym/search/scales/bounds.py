"""Starting points that fill the bounds, for parameters that state the scale to do it on, as PEtab's do."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.objective.objective import Objective


def has_scales(objective: Objective) -> bool:
    quantities = objective.system.mechanism.quantities
    return all(quantities[name].scale for name in objective.parameters.quantities)


def within_bounds(objective: Objective, others: Floats, rng: np.random.Generator) -> Floats:
    """A Latin hypercube of the shape of `others`, whose values stand wherever a range has no end on its scale."""
    parameters = objective.parameters
    quantities = objective.system.mechanism.quantities
    logarithmic = np.array([quantities[name].scale == "log" for name in parameters.quantities])
    strata = rng.permuted(np.indices(others.shape)[0], axis=0)
    shares = (strata + rng.random(others.shape)) / max(len(others), 1)
    with np.errstate(all="ignore"):
        low, high = (np.where(logarithmic, np.log(each), each) for each in (parameters.lower, parameters.upper))
        drawn = low + (high - low) * shares
        drawn = np.clip(np.where(logarithmic, np.exp(drawn), drawn), parameters.lower, parameters.upper)
        return np.where(np.isfinite(high - low), drawn, others)
