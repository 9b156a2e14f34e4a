"""A column of the data that the model is given, and does not predict."""

from __future__ import annotations

from typing import NamedTuple

from kinsym.base.arrays import Floats


class Logged(NamedTuple):
    """An `input`, or a measured response."""

    times: Floats  # strictly rising
    values: Floats  # finite
