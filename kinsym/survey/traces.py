"""A study as plain curves in time. Spectra enter as the amounts of their components."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.data.experiment import Study
from kinsym.survey.evidence import Trace, roughness
from kinsym.survey.spectra import Factors

_FEWEST_BEFORE = 4  # readings of a baseline
_FEWEST_FOR_STRAYS = 12
_STRAY = 6.0  # times the spread of its neighbours
_CLEAR_OF_PULSE = 4.0  # widths after its centre
_TENTH_TO_HALF = 1.28  # widths, in the rise of a Gaussian's integral


class Pulse(NamedTuple):
    centre: float
    width: float

    @property
    def end(self) -> float:
        return self.centre + _CLEAR_OF_PULSE * self.width


def traces_of(study: Study, factors: Factors | None) -> list[Trace]:
    """Named columns, or where there are none, spectra. Readings beyond a limit are left out."""
    traces = []
    for index, run in enumerate(study.experiments):
        if table := run.table:
            values = table.values if table.censored is None else np.where(table.censored, np.nan, table.values)
            sigma = np.broadcast_to(np.nan if table.sigma is None else table.sigma, values.shape)
            if table.shares is not None:  # the noise's growth with the reading is found from the residuals
                sigma = np.full(values.shape, np.nan)
            for name in dict.fromkeys(table.names):
                own = np.array(table.names) == name
                times = np.repeat(run.times, own.sum())
                traces.append(_trace(index, name, times, values[:, own].ravel(), sigma[:, own].ravel()))
    if factors and not traces:
        for index, (times, amounts) in factors.courses.items():
            unknown = np.full(len(times), np.nan)
            traces += [_trace(index, f"component {k}", times, each, unknown) for k, each in enumerate(amounts.T, 1)]
    return _with_noise([trace for trace in traces if len(trace.times)])


def pulse_in(traces: list[Trace]) -> Pulse | None:
    """A baseline and then a rise that is abrupt beside it, as where a flash excites the sample."""
    trace = max(traces, key=lambda each: np.ptp(each.values) / np.median(each.sigma))
    times = trace.times
    level = np.abs(trace.values - np.median(trace.values[:_FEWEST_BEFORE]))
    if np.argmax(level >= 0.1 * level.max()) < _FEWEST_BEFORE or level.max() < 30 * np.median(trace.sigma):
        return None
    if np.count_nonzero(level > 0.25 * level.max()) < _FEWEST_BEFORE:  # a stray reading
        return None

    def reaching(share: float) -> float:
        row = int(np.argmax(level >= share * level.max()))
        return float(np.interp(share * level.max(), level[row - 1 : row + 1], times[row - 1 : row + 1]))

    start, centre, top = map(reaching, (0.1, 0.5, 0.9))
    pulse = Pulse(centre, (centre - start) / _TENTH_TO_HALF)
    # An exponential rise takes 2.7 times as long over its second half, and a pulse about as long.
    is_abrupt = start - times[0] > 3 * pulse.width and top - centre < 1.8 * (centre - start)
    is_pulse = start < 0 or (is_abrupt and (times[0] < 0 or level[-1] < 0.7 * level.max()))
    return pulse if is_pulse and times[-1] - centre > 30 * pulse.width else None


def from_time(traces: list[Trace], start: float) -> list[Trace]:
    return [_at(trace, trace.times >= start) for trace in traces if trace.times[-1] >= start]


def without_padding(traces: list[Trace]) -> list[Trace]:
    """A counter fills the channels beyond its range with zeros."""
    return [_at(trace, slice(len(np.trim_zeros(trace.values, "b")) or None)) for trace in traces]


def without_strays(trace: Trace) -> Trace:
    """A lone reading far from four neighbours that agree with each other, as a bubble or a slip of the pen makes."""
    if len(trace.values) < _FEWEST_FOR_STRAYS:
        return trace
    windows = np.lib.stride_tricks.sliding_window_view(trace.values, 5)
    around = np.delete(windows, 2, axis=1)
    limit = _STRAY * np.maximum(np.ptp(around, axis=1), 2 * trace.sigma[2:-2])
    kept = np.pad(np.abs(windows[:, 2] - around.mean(axis=1)) <= limit, 2, constant_values=True)
    return _at(trace, kept)


def _at(trace: Trace, rows: Flags | slice) -> Trace:
    return replace(trace, times=trace.times[rows], values=trace.values[rows], sigma=trace.sigma[rows])


def by_run(traces: list[Trace]) -> dict[int, list[Trace]]:
    runs: dict[int, list[Trace]] = {}
    for trace in traces:
        runs.setdefault(trace.run, []).append(trace)
    return runs


def _trace(run: int, name: str, times: Floats, values: Floats, sigma: Floats) -> Trace:
    rows = np.argsort(times, kind="stable")
    rows = rows[np.isfinite(values[rows]) & np.isfinite(times[rows]) & (sigma[rows] != np.inf)]
    return Trace(run, name, times[rows], values[rows], sigma[rows], bool((sigma[rows] > 0).all()))


def _with_noise(traces: list[Trace]) -> list[Trace]:
    noise = {}
    for name in dict.fromkeys(trace.name for trace in traces):
        own = [trace for trace in traces if trace.name == name]
        size = max(np.abs(trace.values).max() for trace in own) or 1.0
        noise[name] = max(roughness([(trace.times, trace.values) for trace in own]), 1e-6 * size)
    return [each if each.stated else replace(each, sigma=np.full(len(each.times), noise[each.name])) for each in traces]
