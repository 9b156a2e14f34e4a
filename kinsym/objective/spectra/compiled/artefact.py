"""The coherent artefact: the response's Gaussian and its derivatives, as further columns.

With z = (t - centre)/width, term n is h_n(z), the n-th derivative of exp(-z^2/2) by z. So all are pure numbers, and
h_(n+1) = -z h_n - n h_(n-1). The derivative of h_n by a parameter is -h_(n+1) (dcentre + z dwidth)/width.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, from_index
from kinsym.native.vectors import set_zero
from kinsym.objective.structs import Observation
from kinsym.solve.structs import DONE

_REACH = 9.5  # widths: beyond this every term is below the rounding of its peak


@compiled
def _add_terms(observation: Observation, z: float, sign: float, first: int, last: int) -> None:
    """To these rows, with their derivatives."""
    course = observation.course
    pulse = observation.pulse
    before = 0.0
    term = sign * math.exp(-0.5 * z * z)
    for n in range(observation.artefact_terms):
        after = -z * term - n * before
        at = (observation.artefact_channel + n) * observation.times + observation.first
        for lane in range(course.lanes + 1):
            value = term
            if lane:
                value = -after * (pulse[0, lane] + z * pulse[1, lane]) / (pulse[1, 0] * course.run.seeds[lane])
            for row in range(first, last):
                observation.predicted[lane, at + row] += value
        before = term
        term = after


def fill(observation: Observation) -> int:
    times = observation.course.run.times
    centre = observation.pulse[0, 0]
    width = observation.pulse[1, 0]
    for lane in range(observation.course.lanes + 1):
        for n in range(observation.artefact_terms):
            at = (observation.artefact_channel + n) * observation.times + observation.first
            set_zero(from_index(observation.predicted[lane], at), observation.count)
    reach = _REACH * abs(width)
    for row in range(observation.count):
        if abs(times[observation.rows[row]] - centre) < reach:
            _add_terms(observation, (times[observation.rows[row]] - centre) / width, 1.0, row, row + 1)
    if observation.reference >= 0 and abs(times[observation.reference] - centre) < reach:
        _add_terms(observation, (times[observation.reference] - centre) / width, -1.0, 0, observation.count)
    return DONE
