"""A series: an experiment whose rows are runs of their own, which differ in some values and are read at one time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Series:
    name: str  # of the value that the experiment's `times` hold, which are called positions here
    others: dict[str, Floats] = field(default_factory=dict)  # further values, by row
    at: float = math.inf  # when each row is read
    reference: dict[str, Floats] = field(default_factory=dict)  # `others` in the row whose spectrum was subtracted

    def at_rows(self, rows: Integers | Flags) -> Series:
        return replace(self, others={name: values[rows] for name, values in self.others.items()})

    def with_reference(self) -> Series:
        return replace(self, others={name: np.append(self.others[name], row) for name, row in self.reference.items()})

    def converted(self, name: str, convert: Callable[[Floats], Floats]) -> Series:
        others, reference = (
            {each: convert(values) if each == name else values for each, values in columns.items()}
            for columns in (self.others, self.reference)
        )
        return replace(self, others=others, reference=reference)

    def curves(self, positions: Floats) -> list[Integers]:
        """The rows of each smooth curve. A diluted host follows the positions; levels of an inhibitor do not."""
        stepped = [values for values in self.others.values() if not _follows(positions, values)]
        which = (
            np.unique(np.column_stack(stepped), axis=0, return_inverse=True)[1].ravel() if stepped else np.zeros(1, int)
        )
        if not 0 < which.max() < len(positions) / 2:  # lone points are no curves
            return [np.arange(len(positions))]
        return [np.flatnonzero(which == curve) for curve in range(which.max() + 1)]

    def end_to_end(self, positions: Floats) -> Floats:
        """The positions, with each curve moved beyond the one before."""
        moved = positions.copy()
        for number, rows in enumerate(self.curves(positions) if self.others else ()):
            moved[rows] += 2 * number * (np.ptp(positions) or 1.0)
        return moved

    def along(self, positions: Floats, wanted: Floats, like: int) -> Series:
        """At the `wanted` positions, on the curve that row `like` is on."""
        rows = next(each for each in self.curves(positions) if like in each)
        rows = rows[positions[rows].argsort()]
        others = {name: np.interp(wanted, positions[rows], values[rows]) for name, values in self.others.items()}
        return replace(self, others=others)


def _follows(positions: Floats, values: Floats) -> bool:
    """Whether they only rise or only fall with the positions."""
    order = positions.argsort()
    steps = np.diff(values[order])
    repeated = np.diff(positions[order]) == 0
    return not steps[repeated].any() and bool((steps >= 0).all() or (steps <= 0).all())
