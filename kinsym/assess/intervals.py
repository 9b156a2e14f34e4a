"""95 % intervals, by the method that the options name."""

from __future__ import annotations

from kinsym.arrays import Floats
from kinsym.assess.fit import Fit


def intervals_of(fit: Fit) -> Floats:
    """Parameters x (low, high). NaN or an infinity is no limit."""
    return fit.linear_intervals
