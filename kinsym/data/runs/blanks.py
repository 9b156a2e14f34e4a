"""Subtract from each run the mean of its blanks, time by time."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.text import listed
from kinsym.data.match import Input, Rows, Run
from kinsym.data.runs.columns import Column
from kinsym.data.runs.summaries import words_of
from kinsym.data.units import amount_ratio

_FEWEST_TO_COMPARE = 3
_STRAY = 10.0  # times the next largest distance from the median; wells differ by a few times that by chance


class Blanks:
    """Those of one block of rows."""

    def __init__(self, columns: list[Column], block: str, rows: Rows, source: Input) -> None:
        self._source = source
        self._runs = [column for column in columns if not column.description.blank]
        self._curves: dict[str, tuple[Floats, Floats]] = {}
        self._at_times: dict[tuple[tuple[str, ...], bytes], Floats] = {}  # most runs share their blanks and times
        self._columns = []
        self._used: set[tuple[str, ...]] = set()
        self._block = block
        data = source.data
        for column in (each for each in columns if each.description.blank):
            own = rows if column.rows is None else column.rows
            values = data.values[own, column.position]
            if data.censored is not None and data.censored[own, column.position].any():
                raise source.error(f"the blank {column.name} has readings beyond a limit. Leave it out.")
            if (read := ~np.isnan(values)).any():
                times, places = np.unique(data.times[own][read], return_inverse=True)
                self._curves[column.name] = times, np.bincount(places, values[read]) / np.bincount(places)
                self._columns.append(column)
        self._expected = len(columns) > len(self._runs)

    def subtract_from(self, run: Run, column: Column, at: int = 0) -> None:
        """From the run's channel `at`."""
        table = run.experiment.table
        if not self._expected or table is None or not (read := ~np.isnan(table.values[:, at])).any():
            return
        blanks = self._serving(column)
        times = run.experiment.times[read]
        names = tuple(blank.name for blank in blanks)
        if (key := (names, times.tobytes())) not in self._at_times:
            self._at_times[key] = np.array([_at(times, *self._curves[name]) for name in names])
        curves = self._at_times[key].copy()
        if (uncovered := np.isnan(curves).all(axis=0)).any():
            raise run.error(
                f"there is a reading at time {times[uncovered.argmax()]:g}, when no blank was read. "
                "Remove such rows, or leave the blanks out."
            )
        unit = table.units[at] if table.units else None
        for curve, blank in zip(curves, blanks, strict=True):
            if unit and (own := self._source.data._origin.units.get(blank.heading)):
                curve *= float(amount_ratio(own, unit) or 1)
        table.values = table.values.copy()
        table.values[read, at] -= np.nanmean(curves, axis=0)
        if names not in self._used:
            self._used.add(names)
            self._doubt_stray(blanks, curves)
        if placement := run.experiment.placement:
            run.experiment.placement = placement._replace(blanks=tuple(each.well for each in blanks if each.well))
        origin = self._source.data._origin
        table.blanks = tuple(f"{origin.name}:{origin.sheet}:{self._block}:{blank.name}" for blank in blanks)

    def note(self) -> None:
        used = {name for names in self._used for name in names}
        names = [column.name for column in self._columns if column.name in used]
        if len(self._used) > 1:
            self._source.note(f"From each run, the blanks with its conditions are subtracted: {listed(names, 12)}.")
        elif names:
            which = f"The reading of '{names[0]}'" if len(names) == 1 else f"The mean of {listed(names, 12)}"
            self._source.note(f"{which} is subtracted at each time, as the blank.")

    def _doubt_stray(self, blanks: list[Column], curves: Floats) -> None:
        """A blank that got some enzyme, or a bubble, would shift every run."""
        curves = curves[:, ~np.isnan(curves).any(axis=0)]
        if len(blanks) < _FEWEST_TO_COMPARE or not curves.size:
            return
        distances = np.sqrt(((curves - np.median(curves, axis=0)) ** 2).mean(axis=1))
        usual, worst = np.sort(distances)[-2:]
        if worst > _STRAY * usual > 0:
            self._source.doubts.append(
                f"In {self._source.data._origin.name}, the blank {blanks[distances.argmax()].name} is {worst:.2g} from "
                f"the others, which agree within {usual:.2g}. It shifts every run that it serves: if it is spoiled, "
                "leave it out."
            )

    def _serving(self, run: Column) -> list[Column]:
        """Blanks that are all alike serve every run. Where they differ, a run has those that are most like it."""
        likeness = [self._likeness(blank, run) for blank in self._columns]
        if max(likeness, default=-1) < 0:
            stated = ", ".join(f"{name} = {amount}" for name, amount in run.description.conditions.items())
            raise self._source.error(
                f"no blank with readings suits {run.name} ({stated or 'no conditions'}). Where the blanks differ, each "
                "serves the runs like it. Add one for these conditions, or one with none, which serves the rest."
            )
        return [blank for blank, score in zip(self._columns, likeness, strict=True) if score == max(likeness)]

    def _likeness(self, blank: Column, run: Column) -> int:
        """In how many of the things that tell the blanks apart it agrees with the run; -1 if it disagrees in one."""
        agreements = []
        for name, amount in blank.description.conditions.items():
            others = (each.description.conditions.get(name) for each in self._columns)
            if name in run.description.conditions and not all(other and other.equals(amount) for other in others):
                agreements.append(amount.equals(run.description.conditions[name]))
        for label, cell in blank.description.labels.items():
            differs = any(each.description.labels.get(label) != cell for each in self._columns)
            # A blank's own name, which no run shares, says nothing of whom it serves.
            if differs and any(each.description.labels.get(label) == cell for each in self._runs):
                agreements.append(run.description.labels.get(label) == cell)
        served = words_of(blank.rest or "")  # 'WT blank' is for 'WT 1' and 'WT 2'
        if served and any(served <= words_of(each.words) for each in self._runs):
            agreements += [word in words_of(run.words) for word in served]
        return len(agreements) if all(agreements) else -1


def _at(times: Floats, own_times: Floats, values: Floats) -> Floats:
    """Wells are read one after another, so a blank is interpolated, and stands for up to one step beyond its ends."""
    step = np.diff(own_times).max(initial=0.0)
    covered = (times >= own_times[0] - step) & (times <= own_times[-1] + step)
    return np.where(covered, np.interp(times, own_times, values), np.nan)
