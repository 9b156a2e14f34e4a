"""The one way from a solved run to predicted readings.

A run holds its signals x at rising times, each with its derivatives times their seeds. An observation gives

    predicted[channel, row] = scale (x[signal of the channel, time of the row] - x[that signal, reference time])

and likewise the true derivatives, with the rows in the user's order. The scale is the path length. Species that
have one spectrum are added into one channel. Tables, both projectors of spectra, the diagnostics and the plots read
only this.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from kinsym.base.arrays import Floats, Integers
from kinsym.data.experiment import Spectra
from kinsym.objective.structs import Observation

if TYPE_CHECKING:
    from kinsym.objective.kinetics import Runs


def observation_of(
    runs: Runs,
    index: int,
    signals: Integers,
    predicted: Floats,
    spectra: Spectra | None = None,
    kept: Integers | slice | None = None,
    first: int = 0,
) -> Observation:
    """Of one experiment: its signals as they are, or as the columns of its `spectra`. `kept` chooses among its rows."""
    rows = runs.rows[index]
    referred = spectra is not None and spectra.reference_time is not None
    chosen = rows[: len(runs.experiments[index].times)] if kept is None else rows[kept]
    return Observation(
        course=runs.courses[index],
        count=len(chosen),
        rows=chosen,
        channels=len(signals),
        signals=signals,
        reference=int(rows[-1]) if referred else -1,
        scale=1.0 if spectra is None else spectra.path_length,
        predicted=predicted,
        times=predicted.shape[-1],
        first=first,
    )


def observe(observation: Observation, width: int) -> None:
    """It runs only compiled. `width` is the number of lanes in the run's blocks."""
    run = observation.course.run
    for lane in range(observation.course.lanes + 1):
        factor = observation.scale / run.seeds[lane] if lane else observation.scale
        predicted = observation.predicted[lane]
        for channel in range(observation.channels):
            if observation.signals[channel] < 0:
                continue
            source = observation.signals[channel] * width + lane
            target = channel * observation.times + observation.first
            subtracted = run.out[observation.reference, source] if observation.reference >= 0 else 0.0
            for row in range(observation.count):
                predicted[target + row] = factor * (run.out[observation.rows[row], source] - subtracted)
        for sharer in range(observation.sharers):
            source = observation.sharer_signals[sharer] * width + lane
            target = observation.sharer_channels[sharer] * observation.times + observation.first
            subtracted = run.out[observation.reference, source] if observation.reference >= 0 else 0.0
            for row in range(observation.count):
                predicted[target + row] += factor * (run.out[observation.rows[row], source] - subtracted)
