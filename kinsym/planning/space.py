"""The runs that are allowed.

A *point* is a row of conditions and then a time. A new run is a matrix of points, and a plan is a list of those. In a
time course all points share their conditions. In a series each has its own, and there is no column for the time.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kinsym.base.arrays import Floats

Plan = list[Floats]

_TIMES = 160  # on the grid that is searched first
_FINER = 6  # times as many, at the conditions that were chosen
_LEVELS = {1: 13, 2: 6, 3: 4}  # of each condition, by how many there are
_LEVELS_IN_SERIES = {1: 160, 2: 24, 3: 9}
_SCATTERED = 48  # settings, where the conditions are too many for a grid
_DIGITS = 4


@dataclass(frozen=True)
class Axis:
    """A range. Its grid is even in a blend of the value and its logarithm, so that it serves any number of decades."""

    name: str
    low: float
    high: float
    decades: int = 3  # that the grid reaches below the whole range, if that takes in zero
    linear: float = 5.0  # the weight of the value, beside its natural logarithm

    @cached_property
    def _scale(self) -> tuple[Floats, Floats]:
        span = self.high - self.low
        small = self.low if self.low > 0 else span * 10.0**-self.decades
        by_logarithm = small * np.sinh(np.linspace(math.asinh(self.low / small), math.asinh(self.high / small), 2000))
        values = np.unique(np.append(np.linspace(self.low, self.high, 2000), by_logarithm[1:-1]))
        places = self.linear * values / span + np.arcsinh(values / small)
        return values, (places - places[0]) / (places[-1] - places[0])

    def at(self, places: Floats) -> Floats:
        """From 0 for the low end to 1 for the high one."""
        return np.interp(places, *self._scale[::-1])

    def grid(self, count: int) -> Floats:
        return self.at(np.linspace(0, 1, count))

    def spacing(self, values: Floats) -> Floats:
        """A small step near each value."""
        grid = self.grid(_TIMES)
        return np.interp(values, grid, np.gradient(grid))

    def rounded(self, value: float) -> float:
        size = min(abs(value), self.high - self.low)
        value = round(float(value), _DIGITS - 1 - math.floor(math.log10(size))) if size else 0.0
        return min(max(value, self.low), self.high)


def time_axis(low: float, high: float) -> Axis:
    return Axis("time", low, high, decades=12, linear=30.0)


@dataclass(frozen=True)
class Space:
    conditions: tuple[Axis, ...]
    time: Axis | None  # None for a series
    at: float = math.inf  # when a series is read

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (*self.conditions, self.time) if self.time else self.conditions

    @property
    def shared(self) -> int:
        """How many leading columns are the same for all points of a run."""
        return len(self.conditions) if self.time else 0

    def candidates(self) -> list[Floats]:
        """Blocks of points. A run takes all its points from one block."""
        if self.time is None:
            return [self._settings(_LEVELS_IN_SERIES, 10 * _SCATTERED)]
        return [_course(each, self.time.grid(_TIMES)) for each in self._settings(_LEVELS, _SCATTERED)]

    def around(self, run: Floats) -> Floats:
        """A finer block, which holds this run."""
        if self.time is None:
            return np.unique(np.vstack([*self.candidates(), run]), axis=0)
        return _course(run[0, :-1], np.union1d(self.time.grid(_FINER * _TIMES), run[:, -1]))

    def also_varying(self, axis: Axis) -> Space:
        return replace(self, conditions=(*self.conditions, axis))

    def _settings(self, levels: dict[int, int], scattered: int) -> Floats:
        count = len(self.conditions)
        if count <= max(levels):
            return np.array(list(itertools.product(*(axis.grid(levels[count]) for axis in self.conditions))))
        # The best conditions mostly lie at the ends of their ranges, so half of the draws do.
        places = np.random.default_rng(0).uniform(-0.5, 1.5, (count, scattered + 8 * count))
        return np.column_stack([axis.at(each) for axis, each in zip(self.conditions, places, strict=True)])


def _course(setting: Floats, times: Floats) -> Floats:
    return np.column_stack([np.tile(setting, (len(times), 1)), times])
