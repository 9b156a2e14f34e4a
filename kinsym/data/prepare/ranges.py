"""Ranges of time or wavelength: to be left out, or to give the background."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.data.match import Run

_SLACK = 1e-12  # relative: a change of unit may have moved a time off the edge of a range


def within(values: Floats, low: float, high: float) -> Flags:
    slack = _SLACK * np.where(values < np.inf, np.abs(values), 0.0)
    return (values + slack >= low) & (values - slack <= high)


def outside(values: Floats, ranges: Sequence[tuple[float, float]], option: str, run: Run) -> Flags:
    """Each range that holds something is recorded as used."""
    kept = np.ones(len(values), bool)
    what = run.positions if option == "exclude_times" else "wavelengths"
    for low, high in ranges:
        if (inside := within(values, low, high)).any():
            kept &= ~inside
            run.input.used.update((option, f"{option}:{low:g}:{high:g}"))
            run.input.note(f"The {what} from {low:g} to {high:g} are left out.")
    if len(values) and not kept.any():
        raise run.error(f"{option} leaves nothing: the {what} run from {values.min():g} to {values.max():g}.")
    return kept


def subtract_background(run: Run, low: float, high: float) -> None:
    """From each column or wavelength, its own mean over these times."""
    times = run.experiment.times
    inside = within(times, low, high)
    if not inside.any():
        raise run.error(
            f"background is {low:g} to {high:g}, but the {run.positions} run from {times.min():g} to {times.max():g}."
        )
    for part in (run.experiment.table, run.experiment.spectra):
        if part is None:
            continue
        if part.censored is not None and part.censored[inside].any():
            raise run.error("a reading in the range of background is beyond a limit. List that cell under missing.")
        counts = np.count_nonzero(~np.isnan(part.values[inside]), axis=0)
        if (lacking := (counts == 0) & ~np.isnan(part.values).all(axis=0)).any():
            names = part.names if hasattr(part, "names") else [f"{each:g}" for each in part.wavelengths]
            raise run.error(
                f"'{names[lacking.argmax()]}' has no reading from {low:g} to {high:g} to give its background. "
                "Widen that range, or leave the column out."
            )
        part.values = part.values - np.nansum(part.values[inside], axis=0) / np.maximum(counts, 1)
        part.background_readings = int(counts.max())
    run.input.used.add("background")
    run.input.note(f"The mean over the {run.positions} from {low:g} to {high:g} is subtracted as a background.")
