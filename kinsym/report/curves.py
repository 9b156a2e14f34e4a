"""The fitted model between the measured times, or between the rows of a series."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats, Integers

if TYPE_CHECKING:
    from kinsym.assess.uncertainty.regions import Band

_POINTS = 201
_WIDTHS = 5  # of a Gaussian pulse, on either side


def calls_for_log(times: Floats, series: bool = False) -> bool:
    """Whether the times span decades, and a linear axis would crowd half of them into its first twentieth.

    A series of dilutions is shorter than a run, and is drawn so by custom. A titration's growing additions are not.
    """
    later = np.unique(times[(times > 0) & (times < np.inf)])
    if len(later) <= 4:
        return False
    if series:
        return bool(times.min() >= 0 and later[-1] >= 100 * later[0] and np.median(later) <= later[-1] / 10)
    return bool(later[-1] > 100 * later[0] and np.median(later) < later[-1] / 20)


def linear_reach(centres: Floats, widths: Floats) -> float:
    """How far from its middle an axis stays linear, to take in a pulse at every wavelength. It is a power of ten."""
    return float(10.0 ** math.ceil(math.log10(np.ptp(centres) / 2 + 3 * widths.max())))


def dense_times(times: Floats) -> Floats:
    """From zero, unless the measurements begin much later, to the last of them. They are included."""
    first, last = float(times.min()), float(times.max())
    if calls_for_log(times):
        between = np.geomspace(times[times > 0].min(), last, _POINTS)
        return np.unique(np.concatenate([between, times[times <= 0]]))
    even = np.linspace(0.0 if 0 < first < last / 2 else first, last, _POINTS)
    early = even[0] + (last - even[0]) * np.geomspace(1e-3, 2e-2, 12)  # where most curves bend most
    return np.unique(np.concatenate([even, early, times if len(times) < _POINTS else []]))


def _dense_series(positions: Floats) -> Floats:
    """Within the rows, since a value beyond them may have no meaning. An end point may be sharp."""
    rows = np.unique(positions)
    between = np.interp(np.linspace(0, len(rows) - 1, _POINTS), np.arange(len(rows)), rows)
    parts = [between, rows if len(rows) < _POINTS else rows[:0]]
    if calls_for_log(rows, series=True):
        least = rows[rows > 0].min()
        parts[0] = np.geomspace(least, rows[-1], _POINTS)
        parts.append(least * np.geomspace(1e-2, 1, 20) if rows[0] == 0 else rows[:0])
    return np.unique(np.concatenate(parts))


def dense_positions(fit: Fit, index: int, rows: Integers | slice = slice(None)) -> Floats:
    """For smooth curves through these rows. They close in on each jump, and on a pulse, and end with any inf."""
    from kinsym.assess.happenings import SHARP, happenings

    run = fit.objective.experiments[index]
    if run.series:
        return _dense_series(run.times[rows])
    if not len(run.moments):
        return np.array([np.inf])
    times = dense_times(run.moments)
    span = times[-1] - min(times[0], 0.0)
    more = []
    for each in happenings(fit, index):
        more.append(each.time + span * np.array([-SHARP, SHARP, 1e-3, 2e-3, 3.5e-3]))
        more.append(np.array([each.end or each.time]))
    if fit.objective.system.mechanism.response:
        more += _around_pulse(fit, index)
    added = np.concatenate([times, *more])
    return np.unique(np.append(added[(added >= times[0]) & (added <= times[-1])], run.times[run.times == np.inf]))


def _around_pulse(fit: Fit, index: int) -> list[Floats]:
    from kinsym.assess.spectral_curves import pulse_of

    moments = fit.objective.experiments[index].moments
    if (pulse := pulse_of(fit, index)) is None:
        return [moments]  # a measured one has as much detail as the readings
    centres, widths = pulse
    first, last = (centres - _WIDTHS * widths).min(), (centres + _WIDTHS * widths).max()
    tail = np.geomspace(last - first, max(moments.max(), last) - first, _POINTS // 2) if last > first else np.zeros(1)
    return [np.linspace(first, last, _POINTS), first + tail, np.linspace(moments.min(), first, 20)]


def dense_bands(fit: Fit, index: int) -> tuple[Floats, dict[str, Band]]:
    from kinsym.assess.uncertainty.regions import bands

    times = dense_positions(fit, index)
    return times, bands(fit, index, times)


def signals_at(fit: Fit, index: int, times: Floats, like: int = 0) -> dict[str, Floats]:
    """Everything that is solved for, with no bands, which take far longer."""
    (trajectory,) = fit.precise.at_times(index, times, like).trajectories(fit.values, derivatives=False)
    return {name: trajectory.values[:, row] for name, row in fit.objective.system.rows.items()}
