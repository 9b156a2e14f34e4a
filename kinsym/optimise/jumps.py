"""Fits in which a condition makes a signal jump, at a time that is no parameter of its own.

The loss jumps whenever that time passes a reading. Derivatives do not see this, and a reading on the wrong side of the
jump pulls the parameters the wrong way. So such readings are left out for a while, as in least trimmed squares: the
others show where the jumps belong. The errors of recurring jumps add up, so the run is also fitted from its beginning,
over a longer stretch each time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import SolveError
from kinsym.data.experiment import Experiment
from kinsym.language.mechanism import Mechanism
from kinsym.objective.objective import Objective, Prediction
from kinsym.optimise.marquardt import Minimum, minimise

# The share of each run's readings, from its beginning, that each fit in turn may use.
_STRETCHES = ((1.0, 1.0, 1.0), (0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.0))
_KEPT = (0.85, 0.65)  # of those, the share that fit best
_FEWEST = 6  # readings in a run: so few are all kept
_MOST_ITERATIONS = 20


def has_moving_jumps(mechanism: Mechanism) -> bool:
    return any(event.condition or event.delay for event in mechanism.events)


def across_jumps(objective: Objective, minimum: Minimum, held: Flags, start: Floats) -> Minimum:
    """The best that the trimmed fits lead to, or else `minimum`."""
    best = minimum
    if not has_moving_jumps(objective.system.mechanism) or any(run.series for run in objective.experiments):
        return best
    for origin in (minimum.values, np.where(held | np.isnan(start), minimum.values, start)):
        for stretches in _STRETCHES:
            for kept in _KEPT:
                try:
                    values = _trimmed_fit(objective, origin, held, stretches, kept)
                except SolveError:
                    continue
                found = minimise(objective, values, held=held, most_iterations=_MOST_ITERATIONS, near=True)
                best = found if found.loss < best.loss else best
    return best


def _trimmed_fit(
    objective: Objective, values: Floats, held: Flags, stretches: tuple[float, ...], kept: float
) -> Floats:
    for stretch in stretches:
        pairs = zip(objective.experiments, objective.predict(values), strict=True)
        runs = [_with_rows(run, _best_rows(run, prediction, stretch, kept)) for run, prediction in pairs]
        found = minimise(objective.replaced(runs), values, held=held, most_iterations=_MOST_ITERATIONS, near=True)
        values = found.values if found.loss < math.inf else values
    return values


def _best_rows(run: Experiment, prediction: Prediction, stretch: float, kept: float) -> Flags:
    misfits = np.zeros(len(run.times))
    is_read = np.zeros(len(run.times), dtype=bool)
    for part, fitted in ((run.table, prediction.table), (run.spectra, prediction.spectra)):
        if part and fitted is not None:
            sizes = np.abs(np.nan_to_num(part.values)).max(axis=0 if part is run.table else None)
            misfits += np.nansum(((part.values - fitted) / np.where(sizes > 0, sizes, 1.0)) ** 2, axis=1)
            is_read |= ~np.isnan(part.values).all(axis=1)
    by_time = np.flatnonzero(is_read)[np.argsort(run.times[is_read], kind="stable")]
    early = by_time[: max(_FEWEST, round(stretch * len(by_time)))]
    best = early[np.argsort(misfits[early], kind="stable")][: max(_FEWEST, round(kept * len(early)))]
    return np.isin(np.arange(len(run.times)), best)


def _with_rows(run: Experiment, rows: Flags) -> Experiment:
    table = run.table and replace(run.table, values=np.where(rows[:, None], run.table.values, np.nan))
    spectra = run.spectra and replace(run.spectra, values=np.where(rows[:, None], run.spectra.values, np.nan))
    return replace(run, table=table, spectra=spectra)
