"""What there is to draw: each run's readings, those that are left out, and the model's values for them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.base.left_out import spelling
from kinsym.base.options import DEFAULTS
from kinsym.data.experiment import Experiment, Spectra, Study, Table
from kinsym.data.prepare.single_readings import cells_named
from kinsym.objective.objective import UNSOLVABLE, Objective, Prediction
from kinsym.optimise.estimate import Estimate
from kinsym.report.curves import dense_positions, dense_times
from kinsym.report.record import _telling, channel_name


class Run(NamedTuple):
    """Its times are those that the options speak of, before any conversion to the mechanism's units."""

    experiment: Experiment  # with nothing left out
    times: Floats
    index: int | None = None  # type: ignore[assignment]  # in the objective, if any of it is fitted
    kept_times: Floats = np.empty(0)


class Solution:
    """The model at one set of values. Each part is solved when it is first asked for."""

    def __init__(self, objective: Objective, values: Floats) -> None:
        self.objective = objective
        self.values = values
        self._courses: dict[Objective, Floats] = {}

    @cached_property
    def predictions(self) -> list[Prediction]:
        return self.objective.predict(self.values)

    @property
    def misfit(self) -> float | None:
        """The root mean square of the residuals, unweighted."""
        total = 0.0
        for run, prediction in zip(self.objective.experiments, self.predictions, strict=True):
            for block, fitted in zip((run.table, run.spectra), prediction, strict=True):
                total += 0.0 if block is None or fitted is None else float(np.nansum((block.values - fitted) ** 2))
        return math.sqrt(total / self.objective.points) if self.objective.points and total < math.inf else None

    def course(self, dense: Objective) -> Floats:
        """Times x signals."""
        if dense not in self._courses:
            self._courses[dense] = dense.trajectories(self.values, derivatives=False)[0].values
        return self._courses[dense]


class Curve(NamedTuple):
    x: Floats
    y: Callable[[Solution], Floats]


class Readings(NamedTuple):
    x: Floats
    y: Floats
    replicates: Integers  # each one's number among those at its time, or 0 if it is alone there

    def at(self, chosen: Flags | slice) -> Readings:
        return Readings(*(each[chosen] for each in self))  # type: ignore[arg-type]


class Trace(NamedTuple):
    """One measured name or wavelength of one run."""

    run: Run
    name: str
    unit: str | None
    where: str | None  # as exclude_readings spells it; None if its readings cannot be left out yet
    kept: Readings
    left_out: Readings
    is_named: Flags  # which of those exclude_readings names. The others lie outside a window
    fitted: Callable[[Solution], Floats] | None  # at the kept readings
    signal: str | None = None  # the model's name for it


@dataclass
class Stage:
    runs: list[Run]
    study: Study
    objective: Objective | None = None
    starts: Floats = field(default_factory=lambda: np.empty(0))
    left_out: Sequence[str] = ()
    unit: str | None = None  # of the runs' times
    _dense: dict[int, list[tuple[Floats, Objective]]] = field(default_factory=dict)

    def fitted_part(self, run: Run) -> Experiment | None:
        return None if run.index is None else self.study.experiments[run.index]

    def traces(self, run: Run) -> list[Trace]:
        table = run.experiment.table
        spectra = run.experiment.spectra
        found = [self._named(run, table, name) for name in dict.fromkeys(table.names)] if table else []
        if spectra:
            kept = (self.fitted_part(run) or run.experiment).spectra or spectra
            change = np.nan_to_num(np.fmax.reduce(kept.values) - np.fmin.reduce(kept.values))
            found += [self._at_wavelength(run, spectra, kept.wavelengths[k], k) for k in _telling(change)]
        return found

    def smooth(self, run: Run, signal: str) -> list[Curve]:
        """Between the readings. A series may have several curves."""
        if self.objective is None or run.index is None:
            return []
        if run.index not in self._dense:
            self._dense[run.index] = self._dense_runs(self.objective, run, run.index)
        row = self.objective.system.rows[signal]
        return [Curve(x, _signal_of(dense, row)) for x, dense in self._dense[run.index]]

    def _dense_runs(self, objective: Objective, run: Run, index: int) -> list[tuple[Floats, Objective]]:
        experiment = objective.experiments[index]
        fit = Fit(objective, Estimate(self.starts, 0.0, True, []), DEFAULTS)
        scale = _linear_map(experiment.times, run.kept_times)
        found = []
        for rows in experiment.series.curves(experiment.times) if experiment.series else [np.zeros(1, int)]:
            try:
                positions = dense_positions(fit, index, rows)
            except UNSOLVABLE:  # the events could not be found
                positions = dense_times(experiment.moments)
            found.append((scale(positions), objective.at_times(index, positions, int(rows[0]))))
        return found

    def _named(self, run: Run, table: Table, name: str) -> Trace:
        kept = (self.fitted_part(run) or replace(run.experiment, table=None)).table
        cells = (np.array(kept.names) == name) & ~np.isnan(kept.values) if kept else None
        unit = table.units[table.names.index(name)] if table.units else None
        trace = self._trace(run, table, np.array(table.names) == name, kept, cells)
        return trace._replace(
            name=name, unit=unit, where=trace.where and trace.where + name.replace('"', ""), signal=name
        )

    def _at_wavelength(self, run: Run, spectra: Spectra, wavelength: float, column: int) -> Trace:
        kept = (self.fitted_part(run) or replace(run.experiment, spectra=None)).spectra
        cells = (np.arange(kept.values.shape[1]) == column) & ~np.isnan(kept.values) if kept else None
        nearest = np.nan_to_num(np.abs(spectra.wavelengths - wavelength)).argmin()
        trace = self._trace(run, spectra, np.arange(len(spectra.wavelengths)) == nearest, kept, cells)
        return trace._replace(name=channel_name(wavelength, spectra.unit))

    def _trace(
        self, run: Run, whole: Table | Spectra, columns: Flags, kept: Table | Spectra | None, cells: Flags | None
    ) -> Trace:
        """`columns` picks its readings from the `whole` run's, and `cells` from those that are fitted."""
        measured = columns & ~np.isnan(whole.values)
        rows, places = np.nonzero(measured)
        readings = Readings(run.times[rows], whole.values[rows, places], _replicates(run.times[rows]))
        none = readings.at(slice(0))
        if self.objective is None:
            return Trace(run, "", None, None, readings, none, np.zeros(0, bool), None)
        where = spelling(run.experiment.name, "")
        is_named = np.zeros(len(rows), bool)
        for named in cells_named(self.left_out, replace(run.experiment, times=run.times), whole).values():
            is_named |= named[rows, places]
        if kept is None or cells is None or run.index is None:
            return Trace(run, "", None, where, none, readings, is_named, None)
        is_kept = np.isin(readings.x, run.kept_times) & ~is_named
        at = np.nonzero(cells)
        shown = Readings(run.kept_times[at[0]], kept.values[at], readings.replicates[is_kept])
        index = run.index
        part = "table" if isinstance(whole, Table) else "spectra"

        def fitted(solution: Solution) -> Floats:
            return getattr(solution.predictions[index], part)[at]

        if len(shown.replicates) != len(shown.x):  # preparing has lost some, so a click could name the wrong one
            shown = shown._replace(replicates=np.zeros(len(shown.x), int))
            return Trace(run, "", None, None, shown, none, np.zeros(0, bool), fitted)
        return Trace(run, "", None, where, shown, readings.at(~is_kept), is_named[~is_kept], fitted)


def _signal_of(dense: Objective, row: int) -> Callable[[Solution], Floats]:
    return lambda solution: solution.course(dense)[:, row]


def _linear_map(converted: Floats, original: Floats) -> Callable[[Floats], Floats]:
    """Back from the mechanism's units."""
    finite = np.isfinite(converted)
    if np.array_equal(converted, original) or not np.ptp(converted[finite]):
        return lambda positions: positions
    slope = np.ptp(original[finite]) / np.ptp(converted[finite])
    return lambda positions: original[finite].min() + slope * (positions - converted[finite].min())


def _replicates(times: Floats) -> Integers:
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    first = np.searchsorted(ordered, ordered)
    counts = np.searchsorted(ordered, ordered, "right") - first
    numbers = np.empty(len(times), int)
    numbers[order] = np.where(counts > 1, np.arange(len(times)) - first + 1, 0)
    return numbers
