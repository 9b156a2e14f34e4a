"""The coherent artefact: the response's Gaussian and its derivatives, as further columns.

With z = (t - centre)/width, term n is h_n(z), the n-th derivative of exp(-z^2/2) by z. So all are pure numbers, and
h_(n+1) = -z h_n - n h_(n-1). The derivative of h_n by a parameter is -h_(n+1) (dcentre + z dwidth)/width.
With a period, every pulse leaves one.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, from_index
from kinsym.native.vectors import set_zero
from kinsym.objective.structs import Observation
from kinsym.solve.structs import DONE

_REACH = 9.5  # widths: beyond this every term is below the rounding of its peak


@compiled
def _add_terms(observation: Observation, z: float, pulses: int, sign: float, first: int, last: int) -> None:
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
                moved = pulse[0, lane] + pulses * pulse[2, lane] + z * pulse[1, lane]
                value = -after * moved / (pulse[1, 0] * course.run.seeds[lane])
            for row in range(first, last):
                observation.predicted[lane, at + row] += value
        before = term
        term = after


@compiled
def _add_pulses(observation: Observation, time: float, sign: float, first: int, last: int) -> None:
    """Those that reach this time."""
    x = time - observation.pulse[0, 0]
    width = observation.pulse[1, 0]
    period = observation.pulse[2, 0]
    reach = _REACH * abs(width)
    earliest = latest = 0
    if observation.pulse_repeats:
        earliest = int((x - reach) // period)
        latest = int((x + reach) // period)
    for n in range(earliest, latest + 1):
        if abs(x - n * period) < reach:
            _add_terms(observation, (x - n * period) / width, n, sign, first, last)


def fill(observation: Observation) -> int:
    times = observation.course.run.times
    for lane in range(observation.course.lanes + 1):
        for n in range(observation.artefact_terms):
            at = (observation.artefact_channel + n) * observation.times + observation.first
            set_zero(from_index(observation.predicted[lane], at), observation.count)
    for row in range(observation.count):
        _add_pulses(observation, times[observation.rows[row]], 1.0, row, row + 1)
    if observation.reference >= 0:
        _add_pulses(observation, times[observation.reference], -1.0, 0, observation.count)
    return DONE
