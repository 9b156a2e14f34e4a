"""The fitted model between the measured times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats

if TYPE_CHECKING:
    from kinsym.assess.uncertainty.regions import Band

_POINTS = 201


def calls_for_log(times: Floats) -> bool:
    """Whether the times span decades, and a linear axis would crowd half of them into its first twentieth."""
    later = np.unique(times[(times > 0) & (times < np.inf)])
    return bool(len(later) > 4 and later[-1] > 100 * later[0] and np.median(later) < later[-1] / 20)


def dense_times(times: Floats) -> Floats:
    """From zero, unless the measurements begin much later, to the last of them. They are included."""
    times = times[times < np.inf] if times.min() < np.inf else np.zeros(1)
    first, last = float(times.min()), float(times.max())
    if calls_for_log(times):
        between = np.geomspace(times[times > 0].min(), last, _POINTS)
        return np.unique(np.concatenate([between, times[times <= 0]]))
    even = np.linspace(0.0 if 0 < first < last / 2 else first, last, _POINTS)
    early = even[0] + (last - even[0]) * np.geomspace(1e-3, 2e-2, 12)  # where most curves bend most
    return np.unique(np.concatenate([even, early, times if len(times) < _POINTS else []]))


def dense_bands(fit: Fit, index: int) -> tuple[Floats, dict[str, Band]]:
    from kinsym.assess.uncertainty.regions import bands

    times = dense_times(fit.objective.experiments[index].times)
    return times, bands(fit, index, times)
