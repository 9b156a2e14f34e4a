"""Where a loose fit belongs: whether it is at an optimum that is known, or stopped short on its way to one.

Polishing is dear, and along a flat valley every loose fit ends somewhere else. So one fit from each valley is polished,
and speaks for those that the data cannot tell from it. No fit is made here; `optima` has the thorough test, for rivals.
The tests are our own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.optimise.structs import CONVERGED
from kinsym.search.loose_fit import TOLERANCE, Attempt, readings_in
from kinsym.search.optima import NEGLIGIBLE, Optimum, Resolution, close, inverse_errors

_UNSETTLED = 1e-4  # of the loss: what a loose fit may leave
_TYPICAL_ERROR = 0.15  # of its model, as a share of its tolerance
_SAME_VALLEY = 0.4  # standard errors: between two optima so near, the ridge would be NEGLIGIBLE
_NEARLY = 0.05  # variances: a fit that creeps so near the best loss is on its way there

End = Optimum | Attempt


class Valleys:
    """`interchangeable` flags the constants that may fit as well in any order."""

    def __init__(self, objective: Objective, kinetic: Flags, interchangeable: Flags) -> None:
        self.objective = objective
        self.kinetic = kinetic
        self.interchangeable = interchangeable
        self._inverse_errors: dict[bytes, Floats] = {}  # by the values

    def loose_ceiling(self, loss: float) -> float:
        """The most that a loose fit may show at an optimum with this sum of squares."""
        return loss * (1 + _UNSETTLED) + self.objective.uncertainty(loss, _TYPICAL_ERROR * TOLERANCE)

    def is_at(self, found: End, known: End) -> bool:
        """Whether it is no better than that one, and lies at it, or at a twin of it."""
        if not known.loss <= self.loose_ceiling(found.loss):
            return False
        if not self.interchangeable.any():
            return close(found.values, known.values)
        one, other = (np.sort(each.values[self.interchangeable]) for each in (found, known))
        rest = self.kinetic & ~self.interchangeable
        tied = found.loss <= self.loose_ceiling(known.loss)
        twin = tied and close(one, other) and close(found.values[rest], known.values[rest])
        return twin or close(found.values, known.values)

    def leads_to(self, found: Attempt, known: End, variance: float) -> bool:
        """Whether it is in that one's valley: a little above it, and alike in all that the data determine."""
        if not -NEGLIGIBLE <= (found.loss - known.loss) / variance <= _SAME_VALLEY**2:
            return False
        if (key := known.values.tobytes()) not in self._inverse_errors:
            try:
                normal = (
                    known if isinstance(known, Optimum) else self.objective.linearise(known.values, TOLERANCE)
                ).normal
            except UNSOLVABLE:
                return False
            self._inverse_errors[key] = inverse_errors(self.objective, normal)
        gaps = np.abs(found.values - known.values) * self._inverse_errors[key]
        return bool(gaps.max() <= _SAME_VALLEY * math.sqrt(variance))

    def reached(self, ends: Sequence[Attempt], optima: Sequence[Optimum], resolution: Resolution) -> list[bool]:
        """For each, whether it ended at the loss of the first optimum, or stopped short on its way there."""
        best = optima[0].loss
        limit = self.loose_ceiling(resolution.equal)
        nearly = best + _NEARLY * min(resolution.variance, best / readings_in(self.objective))
        equal = [each for each in optima if each.loss <= limit]

        def on_its_way(end: Attempt) -> bool:
            return end.loss <= nearly or any(self.leads_to(end, each, resolution.variance) for each in equal)

        return [end.loss <= limit or (end.status != CONVERGED and on_its_way(end)) for end in ends]
