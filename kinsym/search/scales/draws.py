"""The random numbers of a design, and the data's scales in time.

The points form a Latin hypercube (McKay, Beckman and Conover, Technometrics 21, 239, 1979): each dimension is cut into
as many equal strata as there are points, and each stratum is used once. The ranges are our own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data.experiment import Experiment

_SLOWEST = 5.0  # lifetimes are drawn up to this many times the length of the run
_FASTEST = 0.5  # and down to this share of the wait for its first reading
_GOLDEN = 0.382  # steps of the golden section give each dimension a different place near the centre
_LONGEST_IN_RUNS = 20  # on a clock that began long before the run, what matters is the run's own length
# With thousands of evenly spaced readings, few processes are over by the second of them.
_EVEN = 0.1  # the least gap, as a share of the largest
_MOST_RANGE = 300  # then the longest time over the shortest
_FASTEST_IN_WIDTHS = 1.0  # of a response: a shorter lifetime hardly shows


class Onset(NamedTuple):
    """Where the instrument's response lies in one experiment."""

    centre: float  # under chirp, the middle one
    width: float
    earliest: float  # the rise, at any wavelength
    latest: float


class Draws:
    """A Latin hypercube, made one dimension at a time as they are asked for. Its first point is near the centre.

    Whatever depends on the experiment is an array of experiments x points.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        count: int,
        rng: np.random.Generator,
        width: float,
        onsets: Sequence[Onset] = (),
    ) -> None:
        """`width` is the decades by which every range is stretched at each end. Times count from any `onsets`."""
        self.shape = (len(experiments), count)
        self._rng = rng
        self._width = width
        self._dimensions = 0
        # A steady state and an initial rate show no time scale, so they borrow that of the others.
        moments = [experiment.moments for experiment in experiments]
        shown = next((each for each in moments if each.any()), np.ones(1))
        spans = np.array([_span(each if each.any() else shown) for each in moments])
        for index, onset in enumerate(onsets):
            spans[index] = _span_since(onset, moments[index] if moments[index].any() else shown)
        self.first, self.last, self._shortest, self._longest = spans.T[:, :, None]

    def uniform(self, low: Floats | float = 0.0, high: Floats | float = 1.0) -> Floats:
        count = self.shape[1] - 1
        shares = (self._rng.permutation(count) + self._rng.random(count)) / max(count, 1)
        # Not the centre itself: where two constants are equal, nothing says which of them is to grow.
        self._dimensions += 1
        centre = 0.35 + 0.3 * (self._dimensions * _GOLDEN % 1)
        return np.broadcast_to(low + (high - low) * np.array([centre, *shares]), self.shape)

    def between(self, low: Floats | float, high: Floats | float) -> Floats:
        """Even in the logarithm."""
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def factor(self, decades: float) -> Floats:
        return 10 ** self.uniform(-decades - self._width, decades + self._width)

    def sign(self, usual: float, otherwise: float) -> Floats:
        """The usual one, but for the share `otherwise` of the points."""
        signs = np.where(self.uniform() < otherwise, -usual, usual)
        signs[:, 0] = usual
        return signs

    def lifetime(self) -> Floats:
        stretch = 10**self._width
        return self.between(_FASTEST * self._shortest / stretch, _SLOWEST * self._longest * stretch)

    def moment(self) -> Floats:
        """When something may have happened: anywhere in the run, but mostly early, or just before it."""
        share = 1.1 * self.uniform() ** 3 - 0.1
        lead = np.where((self.first > 0) & (self.first < self.last - self.first), self.first, 0.0)
        return self.first - lead * self.uniform() + share * (self.last - self.first)

    def duration(self) -> Floats:
        return np.broadcast_to(self._longest, self.shape)

    def any_time(self) -> Floats:
        """Evenly through the run, as for something that its operator did."""
        return self.uniform(np.minimum(self.first, self.last - self._longest).clip(min=0), self.last)


def _span_since(onset: Onset, times: Floats) -> tuple[float, float, float, float]:
    """As `_span`, on the reaction's clock."""
    first = max(float(times.min()) - onset.centre, 0.0)
    shortest = max(_FASTEST_IN_WIDTHS * onset.width / _FASTEST, first)
    last = max(float(times.max()) - onset.centre, shortest)
    return first, last, shortest, last


def _span(times: Floats) -> tuple[float, float, float, float]:
    """The first and last times, and the shortest and longest that the readings could show."""
    ordered = np.sort(times)
    first = float(ordered[0])
    last = float(ordered[-1])
    longest = max(last, last - first) or abs(first) or 1.0
    gaps = np.diff(ordered)
    gaps = np.sort(gaps[gaps > 0])
    waits = [*ordered[ordered > 0][:1], *gaps[len(gaps) // 2 :][:1]]  # the first, and the median
    longest = min(longest, _LONGEST_IN_RUNS * (last - first)) or longest
    even = len(gaps) and gaps[0] > _EVEN * gaps[-1]
    shortest = max(min([*waits, longest]), longest / _MOST_RANGE if even else 0)
    return first, last, shortest, longest
