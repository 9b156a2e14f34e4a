"""How many species show in named columns."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import reduce

import numpy as np

from kinsym.survey.evidence import Trace
from kinsym.survey.traces import by_run

_MARGIN = 1.5  # over the largest singular value of the noise, whose own size is only roughly known
_CLEAR = 4.0  # times the noise


def species_in_columns(traces: list[Trace], concentrations: Collection[str]) -> int:
    """A lower limit: the concentrations that are not zero, or the independent courses in one run if those are more."""
    seen = {each.name for each in traces if each.name in concentrations and (each.values > _CLEAR * each.sigma).any()}
    return max(len(seen), *map(_rank, by_run(traces).values()), 1)


def _rank(traces: list[Trace]) -> int:
    times = reduce(np.intersect1d, (each.times for each in traces))
    if not len(times):
        return 0
    matrix = np.array([each.values[np.searchsorted(each.times, times)] / each.sigma.max() for each in traces])
    edge = _MARGIN * sum(map(math.sqrt, matrix.shape))
    return int(np.count_nonzero(np.linalg.svd(matrix, compute_uv=False) > edge))
